//! Waiting for what the services do in their own time.

use serde_json::{Value, json};

use super::{System, eventually};

impl System {
    /// Has every trip charged without waiting for it to time out, and returns the summary
    /// once clearing has nothing left to do.
    async fn summary_at_rest(&self) -> Option<Value> {
        let summary = self.api.get(&["summary"]).await.ok()?;
        if summary["vehicles_to_rate"] != 0 {
            self.api.post(&["trips", "close"], &json!({})).await.ok();
        }
        (summary["passages_pending"] == 0 && summary["vehicles_to_rate"] == 0).then_some(summary)
    }

    pub async fn at_rest(&self) -> Value {
        eventually("clearing to rest", async || self.summary_at_rest().await).await
    }

    /// Waits until `charged` passages are charged and none is pending, and returns the summary.
    pub async fn settled(&self, charged: usize) -> Value {
        let summary = eventually(&format!("{charged} charges"), async || {
            self.summary_at_rest()
                .await
                .filter(|it| it["passages_charged"].as_u64() >= Some(charged as u64))
        })
        .await;
        assert_eq!(
            (&summary["passages_charged"], &summary["ledger_balanced"]),
            (&charged.into(), &true.into())
        );
        summary
    }

    /// Waits until there are `count` passages and none is pending, and returns them.
    pub async fn judged(&self, count: usize) -> Vec<Value> {
        eventually(&format!("{count} judged passages"), async || {
            self.summary_at_rest().await?;
            let passages = self.list("passages").await;
            (passages.len() >= count && passages.iter().all(|it| it["state"] != "pending"))
                .then_some(passages)
        })
        .await
    }

    /// Waits until there are `count` events, and returns their kinds.
    pub async fn events(&self, count: usize) -> Vec<String> {
        let enough =
            async || Some(self.list("events").await).filter(|events| events.len() >= count);
        let events = eventually(&format!("{count} events"), enough).await;
        events.iter().map(|event| event["kind"].as_str().unwrap().to_owned()).collect()
    }

    /// Waits until the health of `gateway` satisfies `is_reached`.
    pub async fn health(
        &self,
        gateway: &str,
        what: &str,
        is_reached: impl Fn(&Value) -> bool,
    ) -> Value {
        eventually(what, async || {
            self.api.get(&["gateways", gateway, "health"]).await.ok().filter(&is_reached)
        })
        .await
    }

    /// Waits until `gateway` has this alarm, and returns its detail.
    pub async fn alarm(&self, gateway: &str, kind: &str) -> String {
        let find = |health: &Value| {
            health["alarms"].as_array()?.iter().find(|it| it["kind"] == kind).cloned()
        };
        let health = self.health(gateway, kind, |health| find(health).is_some()).await;
        find(&health).unwrap()["detail"].as_str().unwrap().to_owned()
    }

    /// Waits until `gateway` has acknowledged the newest state, and has no alarm.
    pub async fn in_step(&self, gateway: &str) -> Value {
        self.health(gateway, "a gateway in step", |it| {
            it["tariff_current"] == true
                && it["deny_list_current"] == true
                && it["alarms"] == serde_json::json!([])
        })
        .await
    }

    /// For each stored passage in order, its hold reason or else its state.
    pub async fn outcomes(&self) -> Vec<String> {
        let outcome = |passage: &Value| {
            passage["hold_reason"].as_str().or(passage["state"].as_str()).unwrap().to_owned()
        };
        self.list("passages").await.iter().map(outcome).collect()
    }
}
