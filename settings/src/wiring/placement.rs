//! The classes of load-aware placement, which are wired only under `ibis.placement.enabled`.

use super::{Draft, Need, Role, Setting, plugin_list::Plugin, site_file::SiteFile};
use crate::{
    Configuration, Error, Settings, Source,
    error::excerpt,
    files::Files,
    hadoop::{builtin, getters::trim},
};

const FEED: Plugin = Plugin {
    role: Role::NameNode,
    site: &builtin::HDFS,
    key: "dfs.namenode.plugins",
    class: "org.ibis.shim.PlacementPlugin",
};

/// A key that names one class. Ours takes the place of `stock`, and of no other.
struct Policy {
    ours: Plugin,
    stock: &'static str,
}

const fn policy(role: Role, key: &'static str, class: &'static str, stock: &'static str) -> Policy {
    let site = &builtin::HDFS;
    let ours = Plugin {
        role,
        site,
        key,
        class,
    };
    Policy { ours, stock }
}

const POLICIES: [Policy; 3] = [
    policy(
        Role::NameNode,
        "dfs.block.replicator.classname",
        "org.ibis.shim.LoadAwarePlacement",
        "org.apache.hadoop.hdfs.server.blockmanagement.BlockPlacementPolicyDefault",
    ),
    policy(
        Role::NameNode,
        "dfs.block.placement.ec.classname",
        "org.ibis.shim.LoadAwareStripePlacement",
        "org.apache.hadoop.hdfs.server.blockmanagement.BlockPlacementPolicyRackFaultTolerant",
    ),
    policy(
        Role::DataNode,
        "dfs.datanode.fsdataset.volume.choosing.policy",
        "org.ibis.shim.LoadAwareVolumes",
        "org.apache.hadoop.hdfs.server.datanode.fsdataset.RoundRobinVolumeChoosingPolicy",
    ),
];

pub(super) fn enable(draft: &mut Draft<'_>) -> Result<(), Error> {
    if !is_wanted(draft.source) {
        return disable(draft);
    }
    FEED.enable(draft)?;
    POLICIES.iter().try_for_each(|policy| policy.enable(draft))
}

pub(super) fn disable(draft: &mut Draft<'_>) -> Result<(), Error> {
    let policies = POLICIES.iter().rev().map(|policy| &policy.ours);
    (policies.chain([&FEED])).try_for_each(|plugin| plugin.disable(draft))
}

/// Bad settings are reported elsewhere.
pub(super) fn is_wanted(source: &Source) -> bool {
    Settings::load(source).is_ok_and(|it| it.placement.enabled)
}

/// What `role` needs, given that placement is wanted.
pub(super) fn needs(source: &Source, role: Role) -> Result<Vec<Need>, Error> {
    let mut needs = Vec::from_iter((role == FEED.role).then(|| FEED.need(source)).transpose()?);
    let sites = [&builtin::CORE, &builtin::HDFS];
    let conf = Configuration::load_sites(source, &sites, &Files::default())?;
    for policy in POLICIES.iter().filter(|it| it.ours.role == role) {
        let Plugin { key, class, .. } = policy.ours;
        if policy.obstacle(&conf)?.is_none() {
            let (name, value) = (key, class.to_owned());
            needs.push(Need {
                role,
                file: builtin::HDFS.file.into(),
                setting: Setting::Property { name, value, class },
                drift: (!policy.is_in(&conf)?).then(|| format!("{key} is not {class}")),
            });
        }
    }
    Ok(needs)
}

impl Policy {
    fn is_in(&self, conf: &Configuration) -> Result<bool, Error> {
        Ok(trim(&self.ours.value(conf)?) == self.ours.class)
    }

    /// Why the key is the admin's to keep. Their policy may hold rules, such as upgrade domains.
    fn obstacle(&self, conf: &Configuration) -> Result<Option<String>, Error> {
        let value = self.ours.value(conf)?;
        Ok(match trim(&value) {
            class if class == self.ours.class => None,
            class if !class.is_empty() && class != self.stock => Some(excerpt(class)),
            _ => conf.lock(self.ours.key).map(|_| "final".to_owned()),
        })
    }

    fn enable(&self, draft: &mut Draft<'_>) -> Result<(), Error> {
        let Plugin { key, class, .. } = self.ours;
        let path = draft.dir.join(builtin::HDFS.file);
        let was_in = self.is_in(&self.ours.load(draft)?)?;
        // Without our own property, it shows what the admin has chosen since.
        let mut next = draft.clone();
        self.ours.remove_marked(&mut next, false)?;
        let theirs = self.ours.load(&next)?;
        let obstacle = self.obstacle(&theirs)?;
        if obstacle.is_none() && !self.is_in(&theirs)? {
            let mut file = SiteFile::open(&next.files, &path)?;
            file.add_property(&next.files, (key, class), None)?;
            file.save(&mut next.files)?;
        }
        if was_in != obstacle.is_none() {
            *draft = next;
            let what = match was_in {
                true => format!("remove {class} from {key}"),
                false => format!("set {key} to {class}"),
            };
            draft.changed(&path, &what, &[self.ours.role.title()]);
        }
        if let Some(obstacle) = obstacle {
            let what = format!("{key} is {obstacle}, and is kept; remove it to choose by load");
            draft.warn(&path, &what);
        }
        Ok(())
    }
}
