//! Prints the class path of a Hadoop release, fetching it first if need be.

use ibis_lab::Hadoop;

fn main() -> anyhow::Result<()> {
    let version = std::env::args().nth(1);
    let hadoop = Hadoop::fetch(version.as_deref().unwrap_or(Hadoop::DEFAULT_VERSION))?;
    println!("{}", hadoop.class_path().display());
    Ok(())
}
