//! `wayside simulate-its`: one vehicle with an ITS on-board unit, past a real gateway's radios.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use jiff::{Timestamp, civil::date};
use serde_json::json;
use tokio::{net::lookup_host, time::sleep};
use wayside_gateway::{ItsEquipment, Link};
use wayside_rating::Currency;
use wayside_rc004::{AmountCoding, Outcome, id::Acquirer, push::ContentType};
use wayside_simulator::its::{ItsRadio, ItsUnit, Message, PaymentCard, Wallet, model};

use crate::{
    api::{Api, text},
    factory::certified,
    print,
    staff::Client,
};

const DWELL: Duration = Duration::from_mins(1);
/// A number that card networks set aside for tests.
const CREDIT_CARD: &str = "4111111111111111";
const PURSE_MINOR: i64 = 100_000;

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    equipment: ItsEquipment,
    /// The gateway whose desk writes the vehicle's id
    #[arg(long, value_name = "NAME", requires_all = ["acquirer", "its_desk"])]
    gateway: Option<String>,
    /// Whose id it is, as 16 hex digits
    #[arg(long, value_name = "HEX", requires = "gateway")]
    acquirer: Option<Acquirer>,
    #[command(flatten)]
    client: Client,
}

impl Options {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let (api, mut radios) = (self.client.api()?, Vec::new());
        for (site, role, link) in self.equipment.list() {
            let Link::Tcp(address) = link else {
                bail!("{link}: an ITS radio is simulated only on TCP")
            };
            let radio = ItsRadio::bind(
                lookup_host(address.to_string()).await?.next().context("it has no address")?,
            )
            .await;
            radios.push((
                format!("{site} {role}").trim().to_owned(),
                radio.with_context(|| format!("cannot listen on {link}"))?,
            ));
        }
        ensure!(!radios.is_empty(), "give `--its-radios` or `--its-desk`");
        // The desk is listed last, and is visited first.
        radios.rotate_right(self.equipment.its_desk.iter().len());
        let currency: Currency = text(&api.get(&["summary"]).await?, "currency")
            .context("import a tariff first")?
            .parse()
            .map_err(anyhow::Error::msg)?;
        let coding = if self.equipment.amounts_in_twos_complement {
            AmountCoding::TwosComplement
        } else {
            AmountCoding::Offset
        };
        let mut unit = self.make_vehicle(&api, &currency).await?;
        for (name, radio) in &radios {
            let visit = radio.visit(&mut unit, DWELL).await;
            ensure!(!visit.traffic.is_empty(), "{name}: no gateway has turned this radio on");
            let fees = visit.fees.iter().map(|&(outcome, amount)| match outcome {
                Outcome::FAILED => "failed".into(),
                _ => format!("{} {}", currency.format(amount.get(coding).into()), currency.code),
            });
            let screens =
                std::iter::from_fn(|| unit.navigator.finish(Timestamp::now())).map(in_words);
            let seen = Vec::from_iter(
                screens
                    .chain(fees)
                    .chain(visit.is_barrier_raised.then(|| "the barrier rises".into())),
            );
            print(format_args!(
                "{name}: {}",
                if seen.is_empty() { "nothing is shown".into() } else { seen.join(", ") }
            ))?;
            // A stay is counted in whole seconds.
            sleep(Duration::from_secs(1)).await;
        }
        Ok(())
    }

    async fn make_vehicle(&self, api: &Api, currency: &Currency) -> anyhow::Result<ItsUnit> {
        let serial = format!("99{:014}", rand::random_range(0..100_000_000_000_000u64));
        let mut unit = ItsUnit::new(model(Some(certified(api, "unit", &serial).await?)));
        let wallet = Wallet {
            identity: certified(api, "card", &serial).await?,
            balance_minor: PURSE_MINOR,
            currency: currency.number(),
        };
        unit.unit.contact_slot.replace(Some(Box::new(PaymentCard::new(
            Some((CREDIT_CARD, date(2099, 12, 31))),
            Some(wallet),
        ))));
        if let Some((desk, acquirer)) = self.gateway.as_ref().zip(self.acquirer) {
            let vehicle = api.post(&["vehicles"], &json!({ "vin": format!("TEST{}", &serial[3..]), "holder_name": "Simulated holder" })).await?;
            api.post(
                &["vehicles", text(&vehicle, "id")?, "obe-ids"],
                &json!({ "acquirer": acquirer, "unit_serial": serial, "desk": desk }),
            )
            .await?;
        }
        Ok(unit)
    }
}

fn in_words(message: Message) -> String {
    let content = |kind: &ContentType, data: &[u8]| match kind {
        kind if *kind == ContentType::TEXT => {
            format!("{:?}", encoding_rs::SHIFT_JIS.decode_without_bom_handling(data).0)
        }
        kind => format!("{} of {} bytes", kind.name().unwrap_or("content"), data.len()),
    };
    match message {
        Message::Bulletin(it) => format!(
            "{} bulletin {}",
            it.priority.name(),
            Vec::from_iter(it.parts.iter().map(|it| content(&it.content_type, &it.data)))
                .join(" and ")
        ),
        Message::Bare(kind, data) => content(&kind, &data),
        Message::Guidance(_) => "guidance".into(),
    }
}
