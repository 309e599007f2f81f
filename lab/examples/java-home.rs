//! Prints the home of a Java release such as 8, fetching it first if need be.

use anyhow::Context;
use ibis_lab::Java;

fn main() -> anyhow::Result<()> {
    let release = std::env::args().nth(1).context("name a Java release")?;
    println!("{}", Java::fetch(release.parse()?)?.home().display());
    Ok(())
}
