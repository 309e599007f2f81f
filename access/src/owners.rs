//! Which Unix user has to read a role's secret.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

use ibis_protocol::CredentialRole;
use ibis_settings::{Role, Settings};
use nix::unistd::User;

/// The uid that a new secret should be given to. `None` leaves it ours: only root can give one away.
pub fn owner_of(role: CredentialRole, settings: &Settings) -> Option<u32> {
    if !rustix::process::geteuid().is_root() {
        return None;
    }
    let daemons = match role {
        CredentialRole::Agent => (settings.agent.user.as_deref().and_then(uid_of))
            .or_else(|| owner_of_data(settings))
            .or_else(|| uid_of("hdfs")),
        CredentialRole::ResourceManager => uid_of("yarn"),
        _ => return None,
    };
    // Where Hadoop runs under one account, that owns the conf directory.
    daemons.or_else(|| Some(fs::metadata(settings.locate(Path::new("."))?).ok()?.uid()))
}

/// A number stands for itself. Looking up a name may wait for a directory of users.
pub fn uid_of(user: &str) -> Option<u32> {
    let by_name = || Some(User::from_name(user).ok()??.uid.as_raw());
    user.parse().ok().or_else(by_name)
}

/// The DataNode runs the agent, or else the NodeManager, and each owns its directories.
fn owner_of_data(settings: &Settings) -> Option<u32> {
    let dirs = [Role::DataNode, Role::NodeManager].map(|role| settings.dirs_of(role));
    let is_closed = |dir: &Path| fs::metadata(dir).is_ok_and(|it| it.mode() & 0o002 == 0);
    // Anybody could have made one below /tmp, in order to be given the secret.
    let sure = (dirs.into_iter().flatten()).filter(|dir| dir.ancestors().all(is_closed));
    let mut owners = sure.filter_map(|dir| Some(fs::metadata(dir).ok()?.uid()));
    owners.find(|&uid| uid != 0)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::chown;

    use ibis_settings::Source;

    use super::*;

    #[test]
    fn the_agent_s_secret_goes_to_its_user_and_not_to_whoever_made_a_directory_in_tmp() {
        if !rustix::process::geteuid().is_root() {
            eprintln!("skipped: only root can give a file away");
            return;
        }
        let planted = tempfile::tempdir_in("/tmp").unwrap();
        chown(planted.path(), Some(64_123), None).unwrap();
        let conf = tempfile::tempdir().unwrap();
        let site = format!(
            "<c><property name='dfs.datanode.data.dir' value='{}'/></c>",
            planted.path().display()
        );
        fs::write(conf.path().join("hdfs-site.xml"), site).unwrap();
        let owner = |role, source: &Source| owner_of(role, &Settings::load(source).unwrap());

        let source = Source::new(conf.path());
        assert_ne!(owner(CredentialRole::Agent, &source), Some(64_123));
        let source = source.define("ibis.agent.user", "64124");
        assert_eq!(owner(CredentialRole::Agent, &source), Some(64_124));
        assert_eq!(owner(CredentialRole::Admin, &source), None);
    }
}
