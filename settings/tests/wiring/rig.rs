use std::{collections::BTreeMap, fs, path::PathBuf, process::Command};

use ibis_settings::{Configuration, Error, Plan, Source};
use tempfile::TempDir;

pub const ENV: &str = "hadoop-env.sh";
pub const HDFS: &str = "hdfs-site.xml";
pub const KEY: &str = "dfs.datanode.plugins";
pub const OURS: &str = "org.ibis.shim.DataNodePlugin";

pub type Snapshot = BTreeMap<String, Vec<u8>>;

/// A conf directory, and a dist beside it.
pub struct Rig {
    pub conf: PathBuf,
    pub dist: PathBuf,
    pub root: TempDir,
}

impl Rig {
    pub fn new<T: AsRef<[u8]>>(files: &[(&str, T)]) -> Self {
        let root = tempfile::tempdir().unwrap();
        let real = root.path().canonicalize().unwrap();
        let rig = Self {
            conf: real.join("conf"),
            dist: real.join("dist"),
            root,
        };
        fs::create_dir(&rig.conf).unwrap();
        fs::create_dir_all(rig.dist.join("lib")).unwrap();
        let empty_zip = [&b"PK\x05\x06"[..], &[0; 18]].concat();
        fs::write(rig.jar(), empty_zip).unwrap();
        files
            .iter()
            .for_each(|(name, content)| rig.write(name, content));
        rig
    }

    pub fn jar(&self) -> String {
        format!("{}/lib/ibis-shim.jar", self.dist.display())
    }

    pub fn move_dist(&mut self, name: &str) {
        let new = self.dist.with_file_name(name);
        fs::rename(&self.dist, &new).unwrap();
        self.dist = new;
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.conf.join(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.conf.join(name)).unwrap()
    }

    pub fn edit(&self, name: &str, from: &str, to: &str) {
        assert!(
            self.read(name).contains(from),
            "{from} is not in {}",
            self.read(name)
        );
        self.write(name, self.read(name).replacen(from, to, 1));
    }

    pub fn snapshot(&self) -> Snapshot {
        let entries = fs::read_dir(&self.conf).unwrap().map(Result::unwrap);
        entries
            .map(|it| {
                (
                    it.file_name().into_string().unwrap(),
                    fs::read(it.path()).unwrap(),
                )
            })
            .collect()
    }

    pub fn plan(&self) -> Result<Plan, Error> {
        Plan::enable(&Source::new(&self.conf), &self.dist)
    }

    /// Returns what changed.
    pub fn enable(&self) -> Vec<String> {
        applied(self.plan().unwrap())
    }

    pub fn disable(&self) -> Vec<String> {
        applied(Plan::disable(&Source::new(&self.conf)).unwrap())
    }

    pub fn get(&self, key: &str) -> Option<String> {
        Configuration::load(&Source::new(&self.conf))
            .unwrap()
            .get(key)
            .unwrap()
    }

    /// The variable as a child of a strict shell sees it, once the env file is sourced.
    pub fn exported(&self, name: &str) -> String {
        let output = Command::new("bash")
            .args(["-euc", r#". "$1"; printenv "$2""#, "bash"])
            .arg(self.conf.join(ENV))
            .arg(name)
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .output()
            .unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{output:?}"
        );
        String::from_utf8_lossy(&output.stdout)
            .trim_end_matches('\n')
            .into()
    }

    /// Enables, checks, and sees that repeats change nothing and that every byte comes back.
    pub fn round_trip(&self, check: impl FnOnce()) {
        let original = self.snapshot();
        assert_eq!(self.enable().len(), 3);
        check();
        let enabled = self.snapshot();
        assert_eq!((self.enable(), self.snapshot()), (vec![], enabled));
        assert_eq!(self.disable().len(), 3);
        assert_eq!(self.snapshot(), original);
        assert_eq!((self.disable(), self.snapshot()), (vec![], original));
    }

    /// The message with which enabling is refused, having written nothing.
    pub fn refusal(&self) -> String {
        let before = self.snapshot();
        let error = self.plan().and_then(|plan| plan.apply()).unwrap_err();
        assert_eq!(self.snapshot(), before);
        error.to_string()
    }
}

fn applied(plan: Plan) -> Vec<String> {
    plan.apply().unwrap();
    plan.changes().to_vec()
}

pub fn site(body: &str) -> String {
    format!("<?xml version=\"1.0\"?>\n<!-- mine -->\n<configuration>\n\t{body}\n</configuration>\n")
}

pub fn plugins(value: &str) -> String {
    format!("<property><name>{KEY}</name><value>{value}</value></property>")
}

pub fn locked(property: &str) -> String {
    property.replace("</property>", "<final>true</final></property>")
}
