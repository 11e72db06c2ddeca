//! PostgreSQL: a schema and a role for each service.
//!
//! The user who migrates owns the tables. A service's role gets only what the
//! migrations grant it, which is how history stays append-only.

use std::{fmt, str::FromStr, time::Duration};

use anyhow::{Context, bail, ensure};
use sqlx::{
    AssertSqlSafe, Connection, PgConnection, PgPool,
    migrate::Migrator,
    postgres::{PgConnectOptions, PgPoolOptions},
};

use crate::Service;

const CONNECT_LIMIT: Duration = Duration::from_secs(5);
/// Held while roles and schemas are created. The number is arbitrary.
const SETUP_LOCK: i64 = 0x5741_5953_4944_4501;

/// A `postgres://` URL. It may hold a password, so it does not print.
#[derive(Clone)]
pub struct DatabaseUrl(String);

impl FromStr for DatabaseUrl {
    // Parsed on use, because clap would quote a malformed value.
    type Err = std::convert::Infallible;

    fn from_str(url: &str) -> Result<Self, Self::Err> {
        Ok(Self(url.to_owned()))
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DatabaseUrl(..)")
    }
}

impl From<String> for DatabaseUrl {
    fn from(url: String) -> Self {
        Self(url)
    }
}

#[derive(Clone, Debug, clap::Args)]
pub struct DatabaseSettings {
    /// The PostgreSQL URL, with this service's own role as its user
    #[arg(long, env = "WAYSIDE_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    pub database_url: DatabaseUrl,
    /// The most connections to hold open
    #[arg(long, env = "WAYSIDE_DATABASE_CONNECTIONS", value_name = "COUNT",
          default_value_t = Self::CONNECTIONS, value_parser = clap::value_parser!(u32).range(2..=1000))]
    pub database_connections: u32,
}

impl DatabaseSettings {
    pub const CONNECTIONS: u32 = 10;
}

#[derive(Debug)]
pub struct Schema {
    pub service: Service,
    pub migrations: Migrator,
}

impl Schema {
    pub fn name(&self) -> String {
        self.service.name().replace('-', "_")
    }

    pub fn role(&self) -> String {
        format!("wayside_{}", self.name())
    }

    /// Creates the role and schema if they are missing, and applies new migrations.
    pub async fn migrate(&self, owner: &DatabaseUrl) -> anyhow::Result<()> {
        let (schema, role) = (self.name(), self.role());
        let mut connection = connect(&self.options(owner)?).await?;
        let setup = format!(
            "SELECT pg_advisory_xact_lock({SETUP_LOCK});
             DO $$ BEGIN
                 IF to_regrole('{role}') IS NULL THEN CREATE ROLE {role} LOGIN; END IF;
             END $$;
             CREATE SCHEMA IF NOT EXISTS {schema};
             GRANT USAGE ON SCHEMA {schema} TO {role};"
        );
        let migrate = async {
            sqlx::raw_sql(AssertSqlSafe(setup)).execute(&mut connection).await?;
            self.migrations.run(&mut connection).await?;
            let grant = format!("GRANT SELECT ON _sqlx_migrations TO {role}");
            sqlx::raw_sql(AssertSqlSafe(grant)).execute(&mut connection).await?;
            anyhow::Ok(())
        };
        migrate.await.with_context(|| format!("cannot migrate the schema {schema}"))?;
        Ok(connection.close().await?)
    }

    /// The pool of a running service.
    pub async fn open(&self, settings: &DatabaseSettings) -> anyhow::Result<PgPool> {
        let pool = self.pool(&settings.database_url, settings.database_connections).await?;
        let user: String = sqlx::query_scalar("SELECT current_user::text").fetch_one(&pool).await?;
        let role = self.role();
        ensure!(user == role, "`database_url` logs in as {user}; {} runs as {role}", self.service);
        Ok(pool)
    }

    /// A pool for set-up work, as the user who migrates.
    pub async fn open_as_owner(&self, owner: &DatabaseUrl) -> anyhow::Result<PgPool> {
        self.pool(owner, 2).await
    }

    async fn pool(&self, url: &DatabaseUrl, connections: u32) -> anyhow::Result<PgPool> {
        let limits = [
            ("statement_timeout", "25s"),
            ("idle_in_transaction_session_timeout", "60s"),
            // Batches are short, and compiling their plans costs more than it saves.
            ("jit", "off"),
        ];
        let options = self.options(url)?.options(limits);
        // A pool would retry and then report a timeout. One connection reports the cause.
        let mut connection = connect(&options).await?;
        self.require_migrated(&mut connection).await?;
        connection.close().await?;
        let pool = PgPoolOptions::new().max_connections(connections).acquire_timeout(CONNECT_LIMIT);
        Ok(pool.connect_lazy_with(options))
    }

    async fn require_migrated(&self, connection: &mut PgConnection) -> anyhow::Result<()> {
        let visible = "SELECT to_regclass('_sqlx_migrations') IS NOT NULL";
        let mut applied: Vec<i64> = Vec::new();
        if sqlx::query_scalar(visible).fetch_one(&mut *connection).await? {
            let versions = "SELECT version FROM _sqlx_migrations WHERE success";
            applied = sqlx::query_scalar(versions).fetch_all(connection).await?;
        }
        if self.migrations.iter().any(|migration| !applied.contains(&migration.version)) {
            bail!(
                "the schema {} is missing, out of date or closed to this user: \
                 run `wayside migrate`, and log in as {}",
                self.name(),
                self.role()
            );
        }
        Ok(())
    }

    fn options(&self, url: &DatabaseUrl) -> anyhow::Result<PgConnectOptions> {
        let options: PgConnectOptions = url.0.parse().context("`database_url` is malformed")?;
        Ok(options.application_name(self.service.name()).options([("search_path", self.name())]))
    }
}

async fn connect(options: &PgConnectOptions) -> anyhow::Result<PgConnection> {
    let place =
        || format!("cannot connect to PostgreSQL at {}:{}", options.get_host(), options.get_port());
    let attempt = tokio::time::timeout(CONNECT_LIMIT, PgConnection::connect_with(options));
    attempt.await.with_context(place)?.with_context(place)
}

/// The name of the unique or foreign-key constraint that `error` reports, if any.
pub fn violated_constraint(error: &sqlx::Error) -> Option<&str> {
    error.as_database_error()?.constraint()
}

/// A byte that was stored as a `smallint`, which is PostgreSQL's smallest number.
pub fn byte(stored: i16) -> crate::Result<u8> {
    stored.try_into().map_err(crate::Error::internal)
}

/// One field of every row, as an array for `unnest`.
pub fn column<'a, R, T>(rows: &'a [R], field: impl FnMut(&'a R) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}
