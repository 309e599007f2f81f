use ibis_settings::{Role, Source, Survey};

use crate::rig::{HDFS, Rig, locked, site};

const BLOCKS: &str = "dfs.block.replicator.classname";
const OURS: &str = "org.ibis.shim.LoadAwarePlacement";
const STOCK: &str = "org.apache.hadoop.hdfs.server.blockmanagement.BlockPlacementPolicyDefault";
const KEYS: [&str; 4] = [
    BLOCKS,
    "dfs.block.placement.ec.classname",
    "dfs.datanode.fsdataset.volume.choosing.policy",
    "dfs.namenode.plugins",
];

fn property(key: &str, value: &str) -> String {
    format!("<property><name>{key}</name><value>{value}</value></property>")
}

fn rig(hdfs: Option<&str>) -> Rig {
    let wanted = site(&property("ibis.placement.enabled", "true"));
    let rig = Rig::new(&[("ibis-site.xml", wanted)]);
    hdfs.inspect(|body| rig.write(HDFS, site(body)));
    rig
}

fn wired(rig: &Rig) -> [bool; 4] {
    KEYS.map(|key| rig.get(key).is_some_and(|it| it.contains("org.ibis.shim.")))
}

fn drift(rig: &Rig) -> usize {
    let survey = Survey::take(&Source::new(&rig.conf), &rig.jar(), &[Role::NameNode]);
    let needs = survey.unwrap().needs;
    needs.iter().filter(|it| it.drift.is_some()).count()
}

#[test]
fn placement_is_wired_once_and_every_byte_comes_back() {
    let spelt_out = property(BLOCKS, STOCK) + &property(KEYS[3], "their.Plugin");
    for rig in [rig(None), rig(Some("")), rig(Some(&spelt_out))] {
        let original = rig.snapshot();
        assert_eq!(drift(&rig), 5);
        assert!(rig.plan().unwrap().restarts().contains(&"NameNode"));
        rig.enable();
        assert_eq!((wired(&rig), drift(&rig)), ([true; 4], 0));
        assert_eq!(rig.get(BLOCKS).unwrap(), OURS);
        assert!(rig.enable().is_empty());
        rig.disable();
        assert_eq!(rig.snapshot(), original);
    }
}

#[test]
fn enabling_without_the_key_takes_placement_out_again() {
    let rig = rig(Some(""));
    rig.enable();
    rig.edit("ibis-site.xml", "true", "false");
    assert_eq!(rig.enable().len(), 4);
    assert_eq!((wired(&rig), drift(&rig)), ([false; 4], 0));
}

#[test]
fn an_admin_s_own_or_final_policy_is_kept_with_a_warning() {
    let theirs = property(BLOCKS, "their.Domains");
    let chosen_later = rig(Some("<!-- here -->"));
    chosen_later.enable();
    chosen_later.edit(HDFS, "<!-- here -->", &theirs);
    let is_final = rig(Some(&locked(&property(BLOCKS, STOCK))));
    for rig in [rig(Some(&theirs)), is_final, chosen_later] {
        let warnings = rig.plan().unwrap().warnings().concat();
        assert!(warnings.contains(BLOCKS) && warnings.contains("is kept"));
        rig.enable();
        assert_eq!((wired(&rig), drift(&rig)), ([false, true, true, true], 0));
    }
}
