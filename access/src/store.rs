//! The directory `ibis.security.dir`: the list `accepted`, and a file for each secret.
//!
//! It is a directory since Spark uploads every file at the top of a conf directory that it can read.

use std::{
    fs::{self, File, Permissions},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use ibis_protocol::CredentialRole as Role;
use ibis_settings::{Settings, wait_for_lock};

use crate::{
    Accepted, Error, Holder, Secret,
    accepted::{is_name, line},
    error::shown,
    files::{self, Privacy},
};

/// The name of the credentials that daemons and commands find by themselves.
pub const DEFAULT_NAME: &str = "default";

const HEADING: &str =
    "# The credentials that the broker accepts: ROLE NAME SHA256. This file holds no secret.\n";
const AS_MADE: &str = "# ibis:v1 `ibis disable` removes this directory, if unchanged, on ";
const FIRST_ROLES: [Role; 3] = [Role::Admin, Role::Agent, Role::ResourceManager];

/// A directory of credentials, which need not exist yet.
#[derive(Debug, Clone)]
pub struct Store {
    dir: PathBuf,
}

impl Store {
    /// The one in `dir`.
    pub fn at(dir: impl Into<PathBuf>) -> Self {
        Self { dir: dir.into() }
    }

    /// The one that the settings name. `None` if that is in a conf directory, and there is none.
    pub fn of(settings: &Settings) -> Option<Self> {
        settings.locate(&settings.security.dir).map(Self::at)
    }

    /// Where it is.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The list that the broker goes by.
    pub fn accepted_file(&self) -> PathBuf {
        self.dir.join("accepted")
    }

    /// Where a credential's secret is written.
    pub fn secret_file(&self, role: Role, name: &str) -> PathBuf {
        self.dir.join(match name {
            DEFAULT_NAME => format!("{role}.secret"),
            _ => format!("{role}-{name}.secret"),
        })
    }

    /// The role's default secret, if this host has it.
    pub fn secret(&self, role: Role) -> Result<Option<Secret>, Error> {
        Secret::read(&self.secret_file(role, DEFAULT_NAME))
    }

    /// What the list holds, less any secret that lies here for anyone to read: a tool that spreads
    /// conf directories may not keep modes.
    pub fn accepted(&self) -> Result<Accepted, Error> {
        let mut accepted = self.listed()?.1;
        for path in self.secret_files() {
            let Ok(Some((text, mode))) = files::read_with_mode(&path) else {
                continue;
            };
            if let Some(exposed) = Secret::parse(&text).filter(|_| mode & 0o004 != 0) {
                let digests = exposed.digests();
                accepted.holders.retain(|it| !digests.contains(&it.digest));
                accepted.complaints.push(format!(
                    "{}: not accepted, since anyone can read it; revoke it, and add another",
                    shown(&path)
                ));
            }
        }
        Ok(accepted)
    }

    /// Every `*.secret` in it.
    pub fn secret_files(&self) -> Vec<PathBuf> {
        let mut paths = self.entries();
        paths.retain(|path| path.extension().is_some_and(|it| it == "secret"));
        paths
    }

    fn entries(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.dir).into_iter().flatten().flatten();
        let mut paths = Vec::from_iter(entries.map(|entry| entry.path()));
        paths.sort();
        paths
    }

    fn listed(&self) -> Result<(String, Accepted), Error> {
        let path = self.accepted_file();
        let text = files::read(&path, Privacy::Public)?.unwrap_or_else(|| HEADING.into());
        let accepted = Accepted::parse(&shown(&path), &text);
        Ok((text, accepted))
    }

    /// Whether it has a list.
    pub fn is_set_up(&self) -> bool {
        fs::symlink_metadata(self.accepted_file()).is_ok()
    }

    /// Unless it has a list, makes one for an admin, the agents and the ResourceManager. A secret
    /// that has been copied here is kept, and `owner` says whose each new one is.
    pub fn set_up(&self, owner: impl Fn(Role) -> Option<u32>) -> Result<(), Error> {
        let _lock = self.lock()?;
        if self.is_set_up() {
            return Ok(());
        }
        let marker = if self.entries().is_empty() {
            marker()
        } else {
            String::new()
        };
        let mut text = format!("{marker}{HEADING}");
        for role in FIRST_ROLES {
            let path = self.secret_file(role, DEFAULT_NAME);
            let secret = match Secret::read(&path)? {
                Some(copied) => copied,
                None => {
                    let secret = Secret::generate(&path)?;
                    write_secret(&path, &secret, owner(role))?;
                    secret
                }
            };
            text += &line(role, DEFAULT_NAME, &secret);
        }
        files::write(&self.accepted_file(), &text, Privacy::Public, None)
    }

    /// Whether it holds just what [`Store::set_up`] made on this host. Other hosts may need a copy,
    /// or a directory that they share.
    pub fn is_as_made(&self) -> bool {
        let line_of = |role: Role| Some(line(role, DEFAULT_NAME, &self.secret(role).ok()??));
        let lines: Option<String> = FIRST_ROLES.into_iter().map(line_of).collect();
        let expected = lines.map(|lines| format!("{}{HEADING}{lines}", marker()));
        let is_the_same = |(text, _): (String, Accepted)| Some(text) == expected;
        self.entries().len() == FIRST_ROLES.len() + 1 && self.listed().is_ok_and(is_the_same)
    }

    /// Undoes [`Store::set_up`].
    pub fn remove(&self) -> Result<(), Error> {
        let secrets = FIRST_ROLES.map(|role| self.secret_file(role, DEFAULT_NAME));
        for path in [self.accepted_file()].iter().chain(&secrets) {
            fs::remove_file(path).map_err(|cause| Error::io(path, "remove it", cause))?;
        }
        fs::remove_dir(&self.dir).map_err(|cause| Error::io(&self.dir, "remove it", cause))
    }

    /// Makes a credential, and returns its secret's file.
    pub fn add(&self, role: Role, name: &str, owner: Option<u32>) -> Result<PathBuf, Error> {
        if !is_name(name) {
            let problem = format!("{name:?} is no name: expected 1 to 64 letters, digits and ._-@");
            return Err(Error::new(&self.accepted_file(), problem));
        }
        let (_lock, path) = (self.lock()?, self.secret_file(role, name));
        let (text, accepted) = self.listed()?;
        if accepted.holders.iter().any(|it| is(it, role, name)) {
            let problem = format!("{role} {name} exists; `ibis credential rotate` replaces it");
            return Err(Error::new(&self.accepted_file(), problem));
        }
        if fs::symlink_metadata(&path).is_ok() {
            return Err(Error::new(&path, "this file is in the way; remove it"));
        }
        let secret = Secret::generate(&path)?;
        write_secret(&path, &secret, owner)?;
        let listed = self.rewrite(&text, |_| true, &line(role, name, &secret));
        // It would be in the way of the next try.
        listed.inspect_err(|_| _ = fs::remove_file(&path))?;
        Ok(path)
    }

    /// Gives a credential a new secret, and returns its file. The old ones are still accepted.
    pub fn rotate(&self, role: Role, name: &str, owner: Option<u32>) -> Result<PathBuf, Error> {
        let (_lock, text, _) = self.open(role, name)?;
        let path = self.secret_file(role, name);
        let new = Secret::generate(&path)?;
        let both = Secret::read(&path)?.map_or(new.clone(), |old| new.replacing(&old));
        self.rewrite(&text, |_| true, &line(role, name, &new))?;
        write_secret(&path, &both, owner)?;
        Ok(path)
    }

    /// Ends a rotation's overlap, and returns how many old secrets stop working.
    pub fn retire(&self, role: Role, name: &str) -> Result<usize, Error> {
        let (_lock, text, mut holders) = self.open(role, name)?;
        let (path, newest) = (self.secret_file(role, name), holders.pop());
        let newest = newest.map(|it| it.digest).unwrap_or_default();
        if let Some(secret) = Secret::read(&path)? {
            if secret.digest() != newest {
                let problem = "this is not the newest secret, and would stop working; rotate again";
                return Err(Error::new(&path, problem));
            }
            write_secret(&path, &secret.newest(), None)?;
        }
        self.rewrite(&text, |it| !is(it, role, name) || it.digest == newest, "")?;
        Ok(holders.len())
    }

    /// Ends a credential at once, with all its secrets.
    pub fn revoke(&self, role: Role, name: &str) -> Result<(), Error> {
        let (_lock, text, _) = self.open(role, name)?;
        self.rewrite(&text, |it| !is(it, role, name), "")?;
        // It has usually been moved to its holder, and is worthless in any case.
        let _ = fs::remove_file(self.secret_file(role, name));
        Ok(())
    }

    /// The lock, the list's text, and that credential's entries, of which there is at least one.
    fn open(&self, role: Role, name: &str) -> Result<(File, String, Vec<Holder>), Error> {
        let unknown = || {
            let problem = format!("there is no {role} {name:?}; see `ibis credential list`");
            Error::new(&self.accepted_file(), problem)
        };
        if !self.is_set_up() {
            return Err(unknown());
        }
        let lock = self.lock()?;
        let (text, Accepted { mut holders, .. }) = self.listed()?;
        holders.retain(|it| is(it, role, name));
        match holders.is_empty() {
            true => Err(unknown()),
            false => Ok((lock, text, holders)),
        }
    }

    /// The admin's own lines stay as they are.
    fn rewrite(&self, text: &str, keep: impl Fn(&Holder) -> bool, more: &str) -> Result<(), Error> {
        let mut kept = String::new();
        for line in text.lines().filter(|line| !line.starts_with(AS_MADE)) {
            if Holder::parse(line).is_none_or(|holder| keep(&holder)) {
                kept.extend([line, "\n"]);
            }
        }
        kept += more;
        files::write(&self.accepted_file(), &kept, Privacy::Public, None)
    }

    /// Makes the directory if need be, open to the daemons whatever the umask.
    fn lock(&self) -> Result<File, Error> {
        let dir = &self.dir;
        let made = match fs::create_dir(dir) {
            Ok(()) => fs::set_permissions(dir, Permissions::from_mode(0o755)),
            Err(_) if dir.is_dir() => Ok(()),
            Err(cause) => Err(cause),
        };
        made.map_err(|cause| Error::io(dir, "make it", cause).of_key("ibis.security.dir"))?;
        let file = File::open(dir).map_err(|cause| Error::io(dir, "open it", cause))?;
        wait_for_lock(&file).map_err(|cause| Error::io(dir, "lock it", cause))?;
        Ok(file)
    }
}

fn marker() -> String {
    let host = nix::unistd::gethostname().unwrap_or_default();
    format!("{AS_MADE}{host:?}\n")
}

fn is(holder: &Holder, role: Role, name: &str) -> bool {
    holder.role == role && holder.name == name
}

fn write_secret(path: &Path, secret: &Secret, owner: Option<u32>) -> Result<(), Error> {
    let text = format!("{}\n", secret.expose());
    files::write(path, &text, Privacy::Secret, owner)
}
