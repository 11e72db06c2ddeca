use std::{path::Path, sync::Arc};

use anyhow::{Context, ensure};
use sqlx::{PgConnection, PgExecutor, PgPool};
use wayside_etc::{IssuerId, KeySlot, KeyVersion, crypto::Key};
use wayside_runtime::{Error, Result, page::Page};
use zeroize::Zeroizing;

use super::{FIRST_VERSION, ISSUER_PREFIX, KeyId, issuer_owner};
use crate::root_key::{RootKey, random};

/// The sealed keys, and the root key that opens them.
#[derive(Clone)]
pub struct KeyStore {
    pub(crate) database: PgPool,
    pub(crate) root: Arc<RootKey>,
}

#[derive(sqlx::FromRow)]
pub(crate) struct Description {
    pub(crate) id: i64,
    pub(crate) owner: String,
    pub(crate) purpose: String,
    pub(crate) version: i32,
    pub(crate) active: bool,
    pub(crate) check_value: Vec<u8>,
    pub(crate) created_at: jiff_sqlx::Timestamp,
}

pub(crate) struct MasterKey {
    pub(crate) issuer: IssuerId,
    pub(crate) slot: KeySlot,
    pub(crate) version: KeyVersion,
    pub(crate) value: Key,
}

impl KeyStore {
    /// Fails unless the file holds the root key that this store was made with.
    pub async fn open(database: PgPool, root_key_file: &Path) -> anyhow::Result<Self> {
        let root = RootKey::load(root_key_file)?;
        let expected = fingerprint(&database).await?;
        let expected = expected.context("the key store is empty: run `wayside init`")?;
        let file = root_key_file.display();
        ensure!(expected == root.fingerprint, "{file} is not the root key of this key store");
        Ok(Self { database, root: Arc::new(root) })
    }

    /// As [`KeyStore::open`], but binds an empty store to the root key, and makes
    /// that key if there is none. A store that is in use never gets a new one.
    pub async fn initialise(database: PgPool, root_key_file: &Path) -> anyhow::Result<Self> {
        if fingerprint(&database).await?.is_none() {
            if !root_key_file.try_exists()? {
                RootKey::create(root_key_file)?;
            }
            sqlx::query("INSERT INTO root_key (fingerprint) VALUES ($1) ON CONFLICT DO NOTHING")
                .bind(RootKey::load(root_key_file)?.fingerprint)
                .execute(&database)
                .await?;
        }
        Self::open(database, root_key_file).await
    }

    /// Makes an issuer's first master keys, unless it has some.
    pub async fn ensure_issuer(&self, issuer: IssuerId) -> Result<()> {
        self.create_generation(issuer, FIRST_VERSION).await
    }

    /// Makes `version` of all an issuer's master keys, and retires those before.
    /// Does nothing if that version exists.
    pub(crate) async fn create_generation(
        &self,
        issuer: IssuerId,
        version: KeyVersion,
    ) -> Result<()> {
        let mut transaction = self.database.begin().await?;
        let owner = issuer_owner(issuer);
        lock_owner(&mut transaction, &owner).await?;
        sqlx::query("UPDATE keys SET state = 'retired' WHERE owner = $1 AND version < $2")
            .bind(&owner)
            .bind(i32::from(version.0))
            .execute(&mut *transaction)
            .await?;
        for &slot in KeySlot::ALL {
            let (id, key) = (KeyId::master(issuer, slot, version), Key::new(*random()?));
            self.insert_in(&mut *transaction, &id, key.expose(), &key.check_value()).await?;
        }
        Ok(transaction.commit().await?)
    }

    pub(crate) async fn active_version(&self, issuer: IssuerId) -> Result<KeyVersion> {
        let version: Option<i32> = sqlx::query_scalar(
            "SELECT max(version) FROM keys WHERE owner = $1 AND state = 'active'",
        )
        .bind(issuer_owner(issuer))
        .fetch_one(&self.database)
        .await?;
        let missing = || Error::Precondition(format!("issuer {issuer} has no master keys"));
        Ok(KeyVersion(version.ok_or_else(missing)?.try_into().map_err(Error::internal)?))
    }

    /// Stores a key, unless one with that id exists.
    pub(crate) async fn insert(&self, id: &KeyId, value: &[u8], check_value: &[u8]) -> Result<()> {
        self.insert_in(&self.database, id, value, check_value).await
    }

    /// The same, and a new key retires the others of its owner and purpose.
    pub(crate) async fn succeed(&self, id: &KeyId, value: &[u8]) -> Result<()> {
        let mut transaction = self.database.begin().await?;
        lock_owner(&mut transaction, &id.owner).await?;
        sqlx::query(
            "UPDATE keys SET state = 'retired' WHERE (owner, purpose) = ($1, $2)
             AND NOT EXISTS (SELECT FROM keys WHERE (owner, purpose, version) = ($1, $2, $3))",
        )
        .bind(&id.owner)
        .bind(id.purpose)
        .bind(i32::from(id.version))
        .execute(&mut *transaction)
        .await?;
        self.insert_in(&mut *transaction, id, value, &[]).await?;
        Ok(transaction.commit().await?)
    }

    async fn insert_in(
        &self,
        executor: impl PgExecutor<'_>,
        id: &KeyId,
        value: &[u8],
        check_value: &[u8],
    ) -> Result<()> {
        sqlx::query(
            "INSERT INTO keys (owner, purpose, version, sealed, check_value)
             VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING",
        )
        .bind(&id.owner)
        .bind(id.purpose)
        .bind(i32::from(id.version))
        .bind(self.root.seal(&id.to_string(), value)?)
        .bind(check_value)
        .execute(executor)
        .await?;
        Ok(())
    }

    pub(crate) async fn value(&self, id: &KeyId) -> Result<Zeroizing<Vec<u8>>> {
        let sealed: Option<Vec<u8>> = sqlx::query_scalar(
            "SELECT sealed FROM keys WHERE (owner, purpose, version) = ($1, $2, $3)",
        )
        .bind(&id.owner)
        .bind(id.purpose)
        .bind(i32::from(id.version))
        .fetch_optional(&self.database)
        .await?;
        let missing = || Error::Precondition(format!("key management holds no key {}", id.owner));
        Ok(self.root.unseal(&id.to_string(), &sealed.ok_or_else(missing)?)?)
    }

    /// 32 random bytes, made at their first use.
    pub(crate) async fn secret(&self, id: &KeyId) -> Result<Zeroizing<Vec<u8>>> {
        match self.value(id).await {
            Err(Error::Precondition(_)) => {
                self.insert(id, &*random::<32>()?, &[]).await?;
                self.value(id).await
            }
            found => found,
        }
    }

    pub(crate) async fn sm4(&self, id: &KeyId) -> Result<Key> {
        self.value(id).await?.as_slice().try_into().map_err(Error::internal)
    }

    /// Every issuer's master keys for `slots`, in all their versions.
    pub(crate) async fn masters(&self, slots: &[KeySlot]) -> Result<Vec<MasterKey>> {
        let rows: Vec<(String, String, i32, Vec<u8>)> = sqlx::query_as(
            "SELECT owner, purpose, version, sealed FROM keys WHERE purpose = ANY($1) ORDER BY id",
        )
        .bind(slots.iter().map(|slot| slot.name).collect::<Vec<_>>())
        .fetch_all(&self.database)
        .await?;
        let masters = rows.into_iter().map(|(owner, purpose, version, sealed)| {
            let issuer = owner.trim_start_matches(ISSUER_PREFIX).parse()?;
            let (slot, version) = (purpose.parse()?, KeyVersion(version.try_into()?));
            let value =
                self.root.unseal(&KeyId::master(issuer, slot, version).to_string(), &sealed)?;
            anyhow::Ok(MasterKey { issuer, slot, version, value: value.as_slice().try_into()? })
        });
        Ok(masters.collect::<anyhow::Result<_>>()?)
    }

    /// When the newest of any issuer's master keys was made, in microseconds.
    pub(crate) async fn newest_generation(&self) -> Result<u64> {
        let made_at: Option<jiff_sqlx::Timestamp> =
            sqlx::query_scalar("SELECT max(created_at) FROM keys WHERE starts_with(owner, $1)")
                .bind(ISSUER_PREFIX)
                .fetch_one(&self.database)
                .await?;
        Ok(made_at.map_or(0, |time| time.to_jiff().as_microsecond().unsigned_abs()))
    }

    /// One page of all keys, or of those with the owner of `like`.
    pub(crate) async fn describe(
        &self,
        like: Option<&KeyId>,
        page: &Page<i64>,
    ) -> Result<Vec<Description>> {
        Ok(sqlx::query_as(
            "SELECT id, owner, purpose, version, state = 'active' AS active, check_value, created_at
             FROM keys WHERE id > $1 AND ($2::text IS NULL OR owner = $2) ORDER BY id LIMIT $3",
        )
        .bind(page.after)
        .bind(like.map(|id| &id.owner))
        .bind(page.limit())
        .fetch_all(&self.database)
        .await?)
    }
}

async fn fingerprint(database: &PgPool) -> sqlx::Result<Option<Vec<u8>>> {
    sqlx::query_scalar("SELECT fingerprint FROM root_key").fetch_optional(database).await
}

async fn lock_owner(transaction: &mut PgConnection, owner: &str) -> Result<()> {
    let lock = sqlx::query("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))");
    lock.bind(owner).execute(transaction).await?;
    Ok(())
}
