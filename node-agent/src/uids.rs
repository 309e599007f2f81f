//! The uids of the users that the settings name. Each look-up may wait for a directory of users.

use ibis_access::uid_of;
use ibis_settings::Settings;

/// The users of `ibis.agent.daemon-users` that exist here: the default list names the usual ones.
pub fn daemon_uids(settings: &Settings) -> Vec<u32> {
    let listed = settings.agent.daemon_users.iter();
    listed.filter_map(|user| uid_of(user)).collect()
}

/// The user of `ibis.agent.user`, if that is set and exists here.
pub fn agent_uid(settings: &Settings) -> Option<u32> {
    settings.agent.user.as_deref().and_then(uid_of)
}
