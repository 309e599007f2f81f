//! Takes values from the site files, and notes what is doubtful in them.

use std::{net::IpAddr, path::PathBuf};

use ibis_protocol::Weight;

use crate::{
    BrokerSettings, Configuration, Error,
    error::{excerpt, printable},
    hadoop::{builtin, dirs, variables::Allowance},
    is_known_key, named, nearest_key,
    values::{self, Parsed, Rejection},
};

const BROKER_PORT: u16 = 9891;
/// Far more than exist. Each unknown one costs a search and a line in the log.
const MOST_KEYS_CHECKED: usize = 200;

/// Reads keys, and collects warnings on the way.
pub(crate) struct Reader {
    conf: Configuration,
    allowance: Allowance,
    warnings: Vec<String>,
}

impl Reader {
    pub(crate) fn new(conf: Configuration) -> Self {
        Self {
            warnings: conf.warnings().to_vec(),
            conf,
            allowance: Allowance::default(),
        }
    }

    pub(crate) fn into_warnings(self) -> Vec<String> {
        self.warnings
    }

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
    pub(crate) fn hadoop_tmp_dir(&self) -> PathBuf {
        let text = self.conf.get("hadoop.tmp.dir").ok().flatten();
        let dir = text.and_then(|text| dirs::local_dir(text.trim()).ok());
        dir.and_then(|dir| std::path::absolute(dir).ok())
            .unwrap_or_else(std::env::temp_dir)
    }

    pub(crate) fn managed_dirs(&mut self, lists: [(&str, Vec<PathBuf>); 3]) -> Vec<PathBuf> {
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
    pub(crate) fn addresses_beside_resource_managers(&mut self) -> Vec<String> {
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

    pub(crate) fn check_weights(&self, broker: &BrokerSettings) -> Result<(), Error> {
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

    pub(crate) fn check_key_names(&mut self) {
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
    pub(crate) fn check_job_keys(&mut self) {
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
