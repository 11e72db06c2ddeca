//! A private PostgreSQL cluster. It listens on no port: its socket is in a folder
//! that only its own user can enter, which is why it needs no password.

mod account;
mod locate;

use std::{
    fs::{self, File, Permissions},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Child, Stdio},
    time::Duration,
};

use anyhow::{Context, bail, ensure};
use sqlx::{Connection, PgConnection};
use tempfile::TempDir;
use tokio::time::{Instant, sleep};
use wayside_runtime::files;

use self::account::Account;

pub const OWNER: &str = "wayside";
/// Recovery after a crash can take this long.
const START_LIMIT: Duration = Duration::from_mins(2);
/// How long the server of a killed predecessor gets to finish shutting down.
const PREDECESSOR_LIMIT: Duration = Duration::from_secs(15);

/// Becomes the server, beside a watcher that stops it when standard input closes.
/// That happens however this process ends, `kill -9` included. A background job gets
/// no standard input, so the pipe goes to it as 1: any higher number may be in use.
const SUPERVISOR: &str = r#"
sockets=$1; shift
exec 1<&0
(read -r _ <&1; kill -INT $$ && rm -rf "$sockets") 2>/dev/null &
exec "$@" </dev/null >&2
"#;

/// Stops the server when dropped.
pub struct Postgres {
    server: Child,
    sockets: TempDir,
    log: PathBuf,
}

impl Postgres {
    /// Starts the cluster in `home`, and first creates it if there is none.
    pub async fn start(home: &Path, bin_dir: Option<&Path>) -> anyhow::Result<Self> {
        files::create_private_folder(home)?;
        let version = fs::read_to_string(home.join("data/PG_VERSION")).ok();
        let major =
            version.map(|text| text.trim().parse()).transpose().context("PG_VERSION is damaged")?;
        let programs = locate::programs(bin_dir, major)?;
        let account = Account::for_folder(home)?;
        if major.is_none() {
            create_cluster(home, &programs, &account)?;
        }
        let started = Instant::now();
        loop {
            let mut postgres = Self::spawn(home, &programs, &account)?;
            match postgres.wait_until_ready().await {
                Err(_)
                    if home.join("data/postmaster.pid").exists()
                        && started.elapsed() < PREDECESSOR_LIMIT =>
                {
                    sleep(Duration::from_millis(200)).await;
                }
                outcome => return outcome.map(|()| postgres),
            }
        }
    }

    pub fn url(&self, user: &str) -> String {
        format!(
            "postgres://{user}@localhost:5432/postgres?host={}&sslmode=disable",
            self.sockets.path().display()
        )
    }

    /// Fails, with the end of the server's log, if the server has exited.
    pub fn check(&mut self) -> anyhow::Result<()> {
        if let Some(status) = self.server.try_wait()? {
            let log = fs::read_to_string(&self.log).unwrap_or_default();
            let last: Vec<_> = log.lines().collect();
            bail!(
                "PostgreSQL stopped ({status}):\n{}",
                last[last.len().saturating_sub(5)..].join("\n")
            );
        }
        Ok(())
    }

    fn spawn(home: &Path, programs: &Path, account: &Account) -> anyhow::Result<Self> {
        // Not in `home`: a socket's path may have only about 100 bytes.
        let sockets = tempfile::Builder::new()
            .prefix("wayside-socket-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in("/tmp")?;
        account.give(sockets.path())?;
        // Beside `home`, where the server's user cannot swap it for a link.
        let log = home.with_extension("log");
        let output = File::options().create(true).append(true).open(&log)?;
        let mut command = account.command(Path::new("/bin/sh"));
        command.args(["-c", SUPERVISOR, "wayside-postgres"]).arg(sockets.path());
        command.arg(programs.join("postgres")).arg("-D").arg(account.home().join("data"));
        command.arg("-k").arg(sockets.path()).args(["-p", "5432", "-c", "listen_addresses="]);
        // An error's detail quotes the row, which may be personal.
        command.args(["-c", "log_error_verbosity=terse", "-c", "log_min_error_statement=panic"]);
        let server = command.stdin(Stdio::piped()).stderr(output).spawn();
        Ok(Self { server: server.context("cannot start PostgreSQL")?, sockets, log })
    }

    async fn wait_until_ready(&mut self) -> anyhow::Result<()> {
        let deadline = Instant::now() + START_LIMIT;
        loop {
            self.check()?;
            match PgConnection::connect(&self.url(OWNER)).await {
                Ok(connection) => return Ok(connection.close().await?),
                Err(error) if Instant::now() > deadline => {
                    bail!("PostgreSQL is not ready: {error}")
                }
                Err(_) => sleep(Duration::from_millis(25)).await,
            }
        }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // This closes standard input first, which is the signal to stop.
        self.server.wait().ok();
    }
}

/// Under another name until it is whole, so that an interrupted run leaves no half cluster.
fn create_cluster(home: &Path, programs: &Path, account: &Account) -> anyhow::Result<()> {
    const UNFINISHED: &str = "data.unfinished";
    if home.join(UNFINISHED).exists() {
        fs::remove_dir_all(home.join(UNFINISHED))?;
    }
    let initdb = programs.join("initdb");
    let mut command = account.command(&initdb);
    command.args([
        "--auth=trust",
        "--encoding=UTF8",
        "--locale=C",
        "--data-checksums",
        "--username",
        OWNER,
    ]);
    let output = command.arg(account.home().join(UNFINISHED)).output();
    let output = output
        .with_context(|| format!("cannot run {} as the database's user", initdb.display()))?;
    ensure!(
        output.status.success(),
        "initdb failed: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    fs::rename(home.join(UNFINISHED), home.join("data"))
        .context("cannot put the new cluster in place")?;
    Ok(File::open(home)?.sync_all()?)
}
