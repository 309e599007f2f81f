//! The shipped placement on a modelled HDFS. `ibis compare placement-simulated` has 1,000 nodes.

use std::time::Duration;

use ibis_simulator::{Outside, Writes};

#[test]
fn writers_gain_from_uneven_load_and_lose_nothing_to_even_load() {
    for (outside, least_gain) in [
        (Outside::ThirdOfNodes, 1.25),
        (Outside::ThirdOfDisks, 1.25),
        (Outside::Even, 0.98),
    ] {
        let [stock, ibis] = [false, true].map(|by_load| {
            let writes = Writes {
                nodes: 60,
                disks: 3,
                writers: 60,
                outside,
                by_load,
                length: Duration::from_secs(20),
                seed: 1,
            };
            writes.run()
        });
        let said = format!("{outside:?}: {stock:?} {ibis:?}");
        assert!(ibis.rate > least_gain * stock.rate, "{said}");
        assert!(ibis.most_streams <= stock.most_streams + 1, "{said}");
    }
}
