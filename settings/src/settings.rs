//! Typed and checked settings.

use std::path::{Path, PathBuf};

use ibis_protocol::{BackgroundProfile, Mode};

use crate::{
    AgentSettings, BrokerSettings, Configuration, Error, NamedSettings, PlacementSettings, Role,
    SchedulerSettings, SecuritySettings, Source,
    reader::Reader,
    table::{General, MetadataSettings},
    values,
};

const DATA_DIRS: &str = "dfs.datanode.data.dir";
const LOCAL_DIRS: &str = "yarn.nodemanager.local-dirs";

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
        let mut reader = Reader::new(Configuration::load(source)?);
        let settings = Self::read(&mut reader, source);
        reader.check_key_names();
        reader.check_job_keys();
        let warnings = reader.into_warnings();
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
