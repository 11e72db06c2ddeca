use std::time::Duration;

use anyhow::{Context, anyhow};
use sqlx::PgPool;
use wayside_proto::key_management::v1::{
    KeyedObu, TacClaim, TacVerdict, VerifyTacsRequest,
    key_management_service_client::KeyManagementServiceClient,
};
use wayside_runtime::{Answer, Next, Result, Service, client::Channel};

use super::{Case, Judge, store};
use crate::{ledger, network};

/// The device feed of this process wakes a worker. This finds work that other replicas released.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(crate) struct Worker {
    pub(crate) database: PgPool,
    pub(crate) keys: KeyManagementServiceClient<Channel>,
    pub(crate) repeat_window: Duration,
}

impl Worker {
    /// Leaving the queue and entering the ledger or the holds is one commit, so a
    /// crash at any point neither loses a passage nor charges it twice.
    pub(crate) async fn judge_batch(mut self) -> Result<Next> {
        let mut transaction = self.database.begin().await?;
        let Some(shard) = store::lock_shard(&mut transaction).await? else {
            return Ok(Next::After(POLL_INTERVAL));
        };
        let cases = store::take(&mut transaction, shard, self.repeat_window).await?;
        let network = network::store::network(&mut *transaction).await?;
        let time_zone = network.context("there are passages and no network")?.time_zone;
        let verdicts = self.verify_tacs(&cases).await?;

        let mut judge = Judge::new(time_zone, self.repeat_window);
        let (mut charges, mut held) = (Vec::new(), Vec::new());
        for (case, verdict) in cases.iter().zip(verdicts) {
            match judge.decide(case, verdict) {
                Ok(charge) => charges.push(charge),
                Err(reason) => held.push((case, reason)),
            }
        }
        ledger::store::post(&mut transaction, &charges).await?;
        store::hold(&mut transaction, &held).await?;
        transaction.commit().await?;
        tracing::debug!(shard, charged = charges.len(), held = held.len(), "judged a batch");
        Ok(Next::Now)
    }

    /// One verdict for each case. An unknown OBU has no key version, and so gets none.
    async fn verify_tacs(&mut self, cases: &[Case]) -> Result<Vec<TacVerdict>> {
        let claims = cases.iter().filter_map(|case| {
            let proof = &case.passage.proof;
            Some(TacClaim {
                obu: Some(KeyedObu {
                    id: Some(proof.obu.into()),
                    key_version: case.device?.key_version.0.into(),
                }),
                signed_data: proof.transaction.encode().to_vec(),
                tac: proof.tac.0.to_vec(),
            })
        });
        let answer = self.keys.verify_tacs(VerifyTacsRequest { claims: claims.collect() }).await;
        let mut verdicts = answer.answer_of(Service::KeyManagement)?.verdicts.into_iter();
        let verdict_of = |case: &Case| match case.device {
            Some(_) => verdicts.next().and_then(|verdict| verdict.try_into().ok()),
            None => Some(TacVerdict::Unspecified),
        };
        let verdicts = cases.iter().map(verdict_of).collect::<Option<_>>();
        Ok(verdicts.ok_or_else(|| anyhow!("key management left a TAC without a known verdict"))?)
    }
}
