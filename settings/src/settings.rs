//! Typed and checked settings.

use std::{
    net::IpAddr,
    path::{Path, PathBuf},
};

use ibis_protocol::{BackgroundProfile, Mode, Weight};

use crate::{
    AgentSettings, BrokerSettings, Configuration, Error, NamedSettings, PlacementSettings, Role,
    SchedulerSettings, SecuritySettings, Source,
    error::{excerpt, printable},
    hadoop::{builtin, dirs, variables::Allowance},
    is_known_key, named, nearest_key,
    table::{General, MetadataSettings},
    values::{self, Parsed, Rejection},
};

const DATA_DIRS: &str = "dfs.datanode.data.dir";
const LOCAL_DIRS: &str = "yarn.nodemanager.local-dirs";
const BROKER_PORT: u16 = 9891;
/// Far more than exist. Each unknown one costs a search and a line in the log.
const MOST_KEYS_CHECKED: usize = 200;

/// Everything that IBIS's daemons can be told.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// `ibis.mode`.
    pub mode: Mode,
    /// `ibis.background.profile`.
    pub background_profile: BackgroundProfile,
    /// `ibis.agent.*`.
    pub agent: AgentSettings,
    /// `ibis.broker.*`.
    pub broker: BrokerSettings,
    /// `ibis.security.*`.
    pub security: SecuritySettings,
    /// `ibis.placement.*`.
    pub placement: PlacementSettings,
    /// `ibis.scheduler.*`.
    pub scheduler: SchedulerSettings,
    /// `ibis.metadata.*`.
    pub metadata: MetadataSettings,
    /// The keys that hold a name.
    pub named: NamedSettings,
    /// What is doubtful but not fatal, one printable line each.
    pub warnings: Vec<String>,
    hadoop_tmp_dir: PathBuf,
    data_dirs: Vec<PathBuf>,
    local_dirs: Vec<PathBuf>,
    origin: Origin,
}

/// Where settings were read. That is no setting, so it makes no two of them differ.
#[derive(Debug, Clone)]
struct Origin(Source);

impl PartialEq for Origin {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Settings {
    /// Reads the site files and checks every setting.
    pub fn load(source: &Source) -> Result<Self, Error> {
        let conf = Configuration::load(source)?;
        let mut reader = Reader {
            warnings: conf.warnings().to_vec(),
            conf,
            allowance: Allowance::default(),
        };
        let settings = Self::read(&mut reader, source);
        reader.check_key_names();
        reader.check_job_keys();
        let warnings = reader.warnings;
        match settings {
            Ok(settings) => Ok(Self {
                warnings,
                ..settings
            }),
            Err(error) => Err(error.with_warnings(warnings)),
        }
    }

    fn read(reader: &mut Reader, source: &Source) -> Result<Self, Error> {
        let General {
            mode,
            background_profile,
        } = General::read(reader)?;
        let mut agent = AgentSettings::read(reader)?;
        let mut broker = BrokerSettings::read(reader)?;
        let security = SecuritySettings::read(reader)?;
        let scheduler = SchedulerSettings::read(reader)?;

        let data_dirs = reader.read(DATA_DIRS, "", values::data_dirs)?;
        let local_dirs = reader.read(LOCAL_DIRS, "", values::local_dirs)?;
        agent.dirs = reader.managed_dirs([
            (DATA_DIRS, data_dirs.clone()),
            (LOCAL_DIRS, local_dirs.clone()),
            ("ibis.agent.dirs", agent.dirs),
        ]);
        if broker.addresses.is_empty() {
            broker.addresses = reader.addresses_beside_resource_managers();
        }
        reader.check_weights(&broker)?;
        Ok(Self {
            mode,
            background_profile,
            agent,
            broker,
            security,
            placement: PlacementSettings::read(reader)?,
            scheduler,
            metadata: MetadataSettings::read(reader)?,
            named: NamedSettings::read(reader)?,
            warnings: Vec::new(),
            hadoop_tmp_dir: reader.hadoop_tmp_dir(),
            data_dirs,
            local_dirs,
            origin: Origin(source.clone()),
        })
    }

    /// Where a setting's `path` leads: a relative one is in the conf directory, if there is one.
    pub fn locate(&self, path: &Path) -> Option<PathBuf> {
        self.origin.0.locate(path)
    }

    /// Where a role keeps jobs' data.
    pub fn dirs_of(&self, role: Role) -> &[PathBuf] {
        match role {
            Role::DataNode => &self.data_dirs,
            Role::NodeManager => &self.local_dirs,
            Role::ResourceManager | Role::Client | Role::NameNode => &[],
        }
    }

    /// Where the broker at `port` keeps what admins have ordered.
    pub fn broker_state_file(&self, port: u16) -> PathBuf {
        let usual = || self.hadoop_tmp_dir.join(format!("ibis/broker-{port}.json"));
        self.broker.state_file.clone().unwrap_or_else(usual)
    }

    /// Each key with a fixed name, and its effective value, which is empty if it has none.
    pub fn entries(&self) -> Vec<(&'static str, String)> {
        let general = General {
            mode: self.mode,
            background_profile: self.background_profile,
        }
        .entries();
        [
            general,
            self.agent.entries(),
            self.broker.entries(),
            self.security.entries(),
            self.placement.entries(),
            self.scheduler.entries(),
            self.metadata.entries(),
        ]
        .concat()
    }
}

/// Reads keys, and collects warnings on the way.
pub(crate) struct Reader {
    conf: Configuration,
    allowance: Allowance,
    warnings: Vec<String>,
}

impl Reader {
    pub(crate) fn read<T>(
        &mut self,
        key: &str,
        default: &str,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Result<T, Error> {
        let value = self.conf.get_within(key, &mut self.allowance)?;
        // Unicode's trim, since values pasted from a page bring no-break spaces along.
        let text = value.as_deref().map_or(default, str::trim);
        match parse(text) {
            Ok(value) => Ok(value),
            Err(Rejection::Ignored(problem)) if text != default => {
                self.warn_of_value(key, text, format!("{problem}; using {default}"));
                parse(default).map_err(|_| self.conf.bad_value(key, default, problem))
            }
            Err(Rejection::Fatal(problem) | Rejection::Ignored(problem)) => {
                Err(self.conf.bad_value(key, text, problem))
            }
        }
    }

    /// The `chosen` keys that have a value, of which there may be `most`.
    pub(crate) fn keys(&self, chosen: fn(&str) -> bool, most: usize) -> Result<Vec<String>, Error> {
        let keys = self.conf.keys().filter(|key| chosen(key));
        let keys: Vec<String> = keys.take(most + 1).map(String::from).collect();
        match keys.get(most) {
            None => Ok(keys),
            Some(key) => {
                let problem = format!("there may be at most {most} keys that hold a name");
                Err(self
                    .conf
                    .bad_value(key, self.conf.raw(key).unwrap_or(""), problem))
            }
        }
    }

    fn warn_of_value(&mut self, key: &str, value: &str, problem: String) {
        self.warnings
            .push(self.conf.bad_value(key, value, problem).to_string());
    }

    /// Only the broker needs it, which says so if it cannot write there.
    fn hadoop_tmp_dir(&self) -> PathBuf {
        let text = self.conf.get("hadoop.tmp.dir").ok().flatten();
        let dir = text.and_then(|text| dirs::local_dir(text.trim()).ok());
        dir.and_then(|dir| std::path::absolute(dir).ok())
            .unwrap_or_else(std::env::temp_dir)
    }

    fn managed_dirs(&mut self, lists: [(&str, Vec<PathBuf>); 3]) -> Vec<PathBuf> {
        let mut managed = Vec::new();
        for (key, dirs) in lists {
            for dir in dirs {
                let text = dir.to_string_lossy();
                if text.contains("${") {
                    self.warn_of_value(key, &text, "a variable in it is not set".into());
                } else if dir.is_relative() {
                    let problem = "a relative path, which is right only if IBIS runs in the \
                                   Hadoop daemon's working directory";
                    self.warn_of_value(key, &text, problem.into());
                }
                let dir = std::path::absolute(&dir).unwrap_or(dir);
                if !managed.contains(&dir) {
                    managed.push(dir);
                }
            }
        }
        managed
    }

    /// A DataNode never reads these keys, and an agent with no broker still shares its disks, so a
    /// fault in them is only a warning.
    fn addresses_beside_resource_managers(&mut self) -> Vec<String> {
        let hosts = match self.resource_manager_keys() {
            Ok(keys) => keys.iter().map(|key| self.read(key, "", host_of)).collect(),
            Err(error) => vec![Err(error)],
        };
        let mut addresses = Vec::new();
        for host in hosts {
            match host {
                Ok(host) => addresses.push(format!("{host}:{BROKER_PORT}")),
                Err(error) => self.warnings.push(format!(
                    "{error}; IBIS has no broker there until you correct it or set \
                     ibis.broker.address"
                )),
            }
        }
        addresses.dedup();
        addresses
    }

    /// The key that holds each ResourceManager's host.
    fn resource_manager_keys(&mut self) -> Result<Vec<String>, Error> {
        let mut suffixes = Vec::new();
        if self.read("yarn.resourcemanager.ha.enabled", "false", values::boolean)? {
            let ids = self.read("yarn.resourcemanager.ha.rm-ids", "", values::words)?;
            suffixes.extend(ids.iter().map(|id| format!(".{id}")));
        }
        if suffixes.is_empty() {
            suffixes.push(String::new());
        }
        let key = |suffix| {
            // As in YARN, an address beats a host name.
            let address = format!("yarn.resourcemanager.address{suffix}");
            match self.conf.is_default(&address) {
                true => format!("yarn.resourcemanager.hostname{suffix}"),
                false => address,
            }
        };
        Ok(suffixes.into_iter().map(key).collect())
    }

    fn check_weights(&self, broker: &BrokerSettings) -> Result<(), Error> {
        let (default_key, max_key) = ("ibis.broker.default-weight", "ibis.broker.max-weight");
        let (default, max) = (broker.default_weight, broker.max_weight);
        let (key, value, problem) = match self.conf.is_default(default_key) {
            _ if default <= max => return Ok(()),
            true => (
                max_key,
                max,
                format!("it is below {default_key}, {default}"),
            ),
            false => (
                default_key,
                default,
                format!("it is above {max_key}, {max}"),
            ),
        };
        Err(self.conf.bad_value(key, &value.to_string(), problem))
    }

    fn check_key_names(&mut self) {
        let is_ours = |key: &&str| key.trim_start().to_ascii_lowercase().starts_with("ibis.");
        let unnamed = self.conf.keys().filter(|key| !named::is_named_key(key));
        for key in unnamed.filter(is_ours).take(MOST_KEYS_CHECKED) {
            let remark = if is_known_key(key) {
                continue;
            } else if let Some(hint) = named::hint(key) {
                format!("is not an IBIS key; {hint}")
            } else if let Some(nearest) = nearest_key(key) {
                format!("is not an IBIS key; did you mean {nearest}?")
            } else {
                "is not an IBIS key; `ibis conf show` lists them".to_owned()
            };
            let origin = printable(&self.conf.origin(key));
            self.warnings
                .push(format!("{origin}: {} {remark}", excerpt(key)));
        }
    }

    /// A job's setting never stops a daemon.
    fn check_job_keys(&mut self) {
        type Check = fn(&str) -> Parsed<()>;
        let rate: Check = |text| values::rate(text).map(drop);
        let checks: [(&str, Check); 4] = [
            ("weight", |text| values::parsed::<Weight>(text).map(drop)),
            ("bandwidth", rate),
            ("limit", rate),
            ("latency", |text| values::target(text).map(drop)),
        ];
        for (term, check) in checks {
            let key = format!("ibis.job.{term}");
            let Ok(Some(value)) = self.conf.get(&key) else {
                continue;
            };
            let problem = match check(&value) {
                _ if self.conf.is_set_in(&key, &builtin::IBIS) => {
                    let scope = if term == "weight" {
                        "broker"
                    } else {
                        "queue.root"
                    };
                    format!("jobs do not read this file; set ibis.{scope}.default-{term}")
                }
                Err(Rejection::Fatal(problem)) if term == "weight" || value.trim() != "none" => {
                    format!("{problem}; jobs get the default {term}")
                }
                _ => continue,
            };
            self.warn_of_value(&key, &value, problem);
        }
    }
}

/// The host to dial, from a ResourceManager's `host` or `host:port`.
fn host_of(text: &str) -> Parsed<String> {
    let host = match text.rsplit_once(':') {
        _ if text.parse::<IpAddr>().is_ok_and(|ip| ip.is_ipv6()) => format!("[{text}]"),
        Some((host, port)) if port.parse::<u16>().is_ok() => host.to_owned(),
        _ => text.to_owned(),
    };
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(ip) if ip.is_unspecified() => Ok("127.0.0.1".into()),
        _ if values::is_host(&host) => Ok(host),
        _ => Err(Rejection::Fatal(
            "expected the ResourceManager's host".into(),
        )),
    }
}
