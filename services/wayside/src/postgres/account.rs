//! The user that PostgreSQL runs as. It refuses to run as root.

use std::{
    fs,
    os::{
        fd::{AsRawFd, OwnedFd},
        unix::{self, fs::MetadataExt, process::CommandExt},
    },
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::Context;
use nix::{
    fcntl::{OFlag, open},
    sys::stat::Mode,
    unistd::{Uid, User},
};

pub(super) enum Account {
    Current {
        home: PathBuf,
    },
    /// `home` is inherited by the child. Through it the user reaches its folder even
    /// below one that it may not enter, such as /root.
    Other {
        uid: u32,
        gid: u32,
        home: OwnedFd,
    },
}

impl Account {
    /// The account for the cluster in `home`, which becomes that account's.
    pub(super) fn for_folder(home: &Path) -> anyhow::Result<Self> {
        if !Uid::effective().is_root() {
            return Ok(Self::Current { home: std::path::absolute(home)? });
        }
        let folder = fs::metadata(home)?;
        let (uid, gid) = match folder.uid() {
            0 => {
                let user = ["postgres", "nobody"]
                    .into_iter()
                    .find_map(|name| User::from_name(name).ok()?);
                let user = user.context(
                    "PostgreSQL cannot run as root, and there is no user `postgres` or `nobody`",
                )?;
                (user.uid.as_raw(), user.gid.as_raw())
            }
            owner => (owner, folder.gid()),
        };
        let account =
            Self::Other { uid, gid, home: open(home, OFlag::O_DIRECTORY, Mode::empty())? };
        account.give(home)?;
        Ok(account)
    }

    pub(super) fn give(&self, path: &Path) -> anyhow::Result<()> {
        if let Self::Other { uid, gid, .. } = *self {
            unix::fs::chown(path, Some(uid), Some(gid))
                .with_context(|| format!("cannot give {} to user {uid}", path.display()))?;
        }
        Ok(())
    }

    /// The cluster's folder, as this account's processes must name it.
    pub(super) fn home(&self) -> PathBuf {
        match self {
            Self::Current { home } => home.clone(),
            Self::Other { home, .. } => format!("/proc/self/fd/{}", home.as_raw_fd()).into(),
        }
    }

    /// In a process group of its own, so that Ctrl-C lets the services finish first.
    pub(super) fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.current_dir("/").env_clear().process_group(0);
        for name in ["PATH", "LD_LIBRARY_PATH"] {
            command.envs(std::env::var_os(name).map(|value| (name, value)));
        }
        if let Self::Other { uid, gid, .. } = *self {
            command.uid(uid).gid(gid);
        }
        command
    }
}
