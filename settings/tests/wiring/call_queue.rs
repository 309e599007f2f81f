use crate::rig::{HDFS, Rig, site};

const OURS: &str = "org.ibis.shim.NameNodeCallQueue";
const FAIR: &str = "org.apache.hadoop.ipc.FairCallQueue";
const KEY: &str = "ipc.8020.callqueue.impl";

fn property(key: &str, value: &str) -> String {
    format!("<property><name>{key}</name><value>{value}</value></property>")
}

fn rig(core: &str, hdfs: &str) -> Rig {
    Rig::new(&[
        ("core-site.xml", site(core)),
        (HDFS, site(hdfs)),
        (
            "ibis-site.xml",
            site(&property("ibis.metadata.enabled", "true")),
        ),
    ])
}

fn at(uri: &str) -> String {
    property("fs.defaultFS", uri)
}

#[test]
fn each_namenode_s_port_gets_the_queue_and_every_byte_comes_back() {
    let address = |rest: &str, value| property(&format!("dfs.namenode.rpc-address{rest}"), value);
    let pair = address(".c.a", "a:9820") + &address(".c.b", "b:9821");
    for (uri, hdfs, ports) in [
        ("hdfs://nn:9000/", String::new(), &[9000][..]),
        ("hdfs://nn", String::new(), &[8020]),
        ("hdfs://[::1]", String::new(), &[8020]),
        ("viewfs://x", address("", " nn:9001 "), &[9001]),
        ("hdfs://c", pair, &[9820, 9821]),
    ] {
        let rig = rig(&at(uri), &hdfs);
        let original = rig.snapshot();
        assert!(rig.plan().unwrap().restarts().contains(&"NameNode"));
        assert_eq!(rig.enable().len(), 3 + ports.len(), "{uri}");
        for port in ports {
            let key = format!("ipc.{port}.callqueue.impl");
            assert_eq!(rig.get(&key).as_deref(), Some(OURS), "{uri}");
        }
        assert_eq!(rig.enable(), [""; 0]);
        rig.disable();
        assert_eq!(rig.snapshot(), original);
    }
}

#[test]
fn the_admin_s_own_queue_gives_way_and_comes_back() {
    let own = property(KEY, FAIR);
    for (core, hdfs) in [(&*own, ""), ("", &*own)] {
        let rig = rig(&(at("hdfs://nn") + core), hdfs);
        let original = rig.snapshot();
        assert!(rig.plan().unwrap().warnings().concat().contains(FAIR));
        rig.enable();
        assert_eq!(rig.get(KEY).as_deref(), Some(OURS));
        rig.disable();
        assert_eq!(rig.snapshot(), original);
    }
}

#[test]
fn enabling_again_follows_the_port_and_the_key() {
    let rig = rig(&at("hdfs://nn"), "");
    rig.enable();
    rig.edit("core-site.xml", "hdfs://nn", "hdfs://nn:9000");
    assert_eq!((rig.enable().len(), rig.get(KEY)), (2, None));
    rig.edit("ibis-site.xml", "true", "false");
    assert_eq!(rig.enable().len(), 1);
    assert!(!rig.read(HDFS).contains("callqueue"));
}

#[test]
fn a_queue_that_was_wired_by_hand_does_not_outlive_the_jar() {
    let rig = rig(&(at("hdfs://nn") + &property(KEY, OURS)), "");
    assert_eq!(rig.enable().len(), 3);
    rig.disable();
    let stock = "java.util.concurrent.LinkedBlockingQueue";
    assert_eq!(rig.get(KEY).as_deref(), Some(stock));
}

#[test]
fn an_unknown_port_or_a_final_key_is_refused() {
    let locked = property(KEY, FAIR).replace("</value>", "</value><final>true</final>");
    for (core, reason) in [
        (String::new(), "fixed port"),
        (at("hdfs://nn:0"), "fixed port"),
        (at("s3a://bucket"), "fixed port"),
        (at("hdfs://nn") + &locked, "it is final"),
    ] {
        let refusal = rig(&core, "").refusal();
        assert!(refusal.contains(reason), "{refusal}");
    }
}
