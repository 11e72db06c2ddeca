//! `wayside vehicles`.

use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use clap::{Args, Subcommand};
use reqwest::Method;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    client::{Client, Listing, read_import},
    devices::VehicleValues,
    output,
};
use crate::api::text;

const COLUMNS: [&str; 8] =
    ["id", "vin", "plate", "vehicle_class", "status", "holder_id", "holder_name", "obu/state"];

#[derive(Subcommand)]
pub(crate) enum Vehicles {
    /// Register a vehicle
    Register {
        #[command(flatten)]
        vehicle: Registration,
        #[command(flatten)]
        client: Client,
    },
    /// Register the vehicles of a CSV or xlsx file. Only a VIN column is required
    Import {
        file: PathBuf,
        #[command(flatten)]
        options: ImportOptions,
        #[command(flatten)]
        client: Client,
    },
    /// List vehicles, oldest first
    List {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        listing: Listing,
    },
    /// Find vehicles by a part of their VIN, plate, holder's name or device's serial
    Search {
        text: String,
        #[command(flatten)]
        listing: Listing,
    },
    /// Show a vehicle's record
    Show {
        #[command(flatten)]
        one: One,
        /// As it was at this time, or at the end of this day
        #[arg(long, value_name = "TIME")]
        as_of: Option<String>,
    },
    /// List every state that a vehicle's record has had
    History(One),
    /// Change what is given, and remove what is given as "". The plate and class of a vehicle with an OBU change by `devices change-vehicle`
    Change {
        #[command(flatten)]
        one: One,
        #[command(flatten)]
        particulars: Particulars,
        /// Why
        #[arg(long)]
        note: Option<String>,
    },
    /// Record a sale. The vehicle's OBU bills the new holder from then on
    ChangeHolder {
        #[command(flatten)]
        one: One,
        /// The name of a new holder
        #[arg(long, value_name = "NAME", required_unless_present = "holder_id")]
        holder_name: Option<String>,
        /// A holder who is in the register
        #[arg(long, value_name = "ID")]
        holder_id: Option<String>,
        #[command(flatten)]
        occasion: Occasion,
    },
    /// Record a suspension, theft, export or scrapping, or make a vehicle active again
    ChangeStatus {
        #[command(flatten)]
        one: One,
        #[arg(value_parser = ["active", "suspended", "stolen", "exported", "scrapped"])]
        status: String,
        #[command(flatten)]
        occasion: Occasion,
    },
}

#[derive(Args)]
pub(crate) struct One {
    /// The vehicle's id or VIN
    vehicle: String,
    #[command(flatten)]
    client: Client,
}

#[derive(Args, Serialize)]
pub(crate) struct Occasion {
    /// When it happened, such as 2027-01-01T12:00:00+08:00; now if left out
    #[arg(long, value_name = "TIME")]
    effective_at: Option<String>,
    /// Such as the number of a police report
    #[arg(long)]
    note: Option<String>,
}

#[derive(Args, Serialize)]
pub(crate) struct Registration {
    /// Its 17-character identification number
    #[arg(required_unless_present = "chassis_number")]
    vin: Option<String>,
    /// In place of a VIN, for an older vehicle. It is given the authority's own id
    #[arg(long, value_name = "NUMBER")]
    chassis_number: Option<String>,
    /// The name of a new holder
    #[arg(long, value_name = "NAME")]
    holder_name: Option<String>,
    /// A holder who is in the register
    #[arg(long, value_name = "ID")]
    holder_id: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    particulars: Particulars,
}

#[derive(Args, Serialize)]
pub(crate) struct Particulars {
    #[command(flatten)]
    #[serde(flatten)]
    values: VehicleValues,
    #[arg(long)]
    make: Option<String>,
    #[arg(long)]
    model: Option<String>,
    #[arg(long, value_name = "YEAR")]
    model_year: Option<u16>,
    /// Of the body
    #[arg(long)]
    colour: Option<String>,
    #[arg(long, value_name = "DATE")]
    first_registered_on: Option<String>,
}

#[derive(Args, Serialize)]
pub(crate) struct ImportOptions {
    /// Report what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Such as gb18030, for a file that is not Unicode
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// How to read a date such as 04/03/2020
    #[arg(long, value_parser = ["dmy", "mdy"])]
    date_order: Option<String>,
    /// Give the authority's own id to each vehicle whose number is too short to be a VIN
    #[arg(long)]
    own_ids: bool,
}

#[derive(Args, Serialize)]
pub(crate) struct Filter {
    /// The start or the end of the VIN
    #[arg(long)]
    vin: Option<String>,
    /// The start or the end of a plate that it has, or had
    #[arg(long)]
    plate: Option<String>,
    /// The starts of words in the holder's name
    #[arg(long, value_name = "WORDS")]
    holder: Option<String>,
    /// The id of an OBU or tag, or the start of an OBU's serial
    #[arg(long)]
    serial: Option<String>,
    /// Only this holder's
    #[arg(long, value_name = "ID")]
    holder_id: Option<String>,
}

impl Vehicles {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Register { vehicle, client } => client.post(&["vehicles"], &json!(vehicle)).await,
            Self::Import { file, options, client } => {
                let api = client.api()?;
                let request = api
                    .request(Method::POST, &["vehicles", "import"])
                    .query(&options)
                    .body(read_import(&file)?);
                let report = api
                    .send(request)
                    .await
                    .with_context(|| format!("cannot import {}", file.display()))?;
                client.show_as(
                    &report,
                    &output::with_tables(&report, &[("refusals", &["row", "column", "reason"])]),
                )?;
                ensure!(
                    report["refused"] == 0,
                    "{} of the file's rows cannot be imported",
                    report["refused"]
                );
                Ok(())
            }
            Self::List { filter, listing } => {
                listing.show_where("vehicles", &json!(filter), &COLUMNS).await
            }
            Self::Search { text, listing } => {
                listing.show("vehicles", &[("q", Some(&text))], &COLUMNS).await
            }
            Self::Show { one, as_of } => {
                let api = one.client.api()?;
                let request = api
                    .request(Method::GET, &["vehicles", &one.id().await?])
                    .query(&[("as_of", as_of)]);
                one.client.show(&api.send(request).await?)
            }
            Self::History(one) => {
                let history = one
                    .client
                    .api()?
                    .list(&format!("vehicles/{}/history", one.id().await?), &[], usize::MAX)
                    .await?;
                let columns = [
                    "effective_at",
                    "status",
                    "holder_name",
                    "plate",
                    "vehicle_class",
                    "changed_by",
                    "note",
                ];
                one.client.show_as(&json!(history), &output::table(&history, &columns))
            }
            Self::Change { one, particulars, note } => {
                let (api, mut body) = (one.client.api()?, with(particulars, [("note", note)]));
                let emptied = body
                    .as_object()
                    .into_iter()
                    .flatten()
                    .filter(|(name, it)| *it == "" && *name != "note");
                body["clear"] = emptied.map(|(name, _)| name.clone()).collect();
                one.client.show(
                    &api.send(
                        api.request(Method::PATCH, &["vehicles", &one.id().await?]).json(&body),
                    )
                    .await?,
                )
            }
            Self::ChangeHolder { one, holder_name, holder_id, occasion } => {
                let sale = with(occasion, [("holder_name", holder_name), ("holder_id", holder_id)]);
                one.client.post(&["vehicles", &one.id().await?, "holder"], &sale).await
            }
            Self::ChangeStatus { one, status, occasion } => {
                one.client
                    .post(
                        &["vehicles", &one.id().await?, "status"],
                        &with(occasion, [("status", Some(status))]),
                    )
                    .await
            }
        }
    }
}

fn with<const N: usize>(fields: impl Serialize, more: [(&str, Option<String>); N]) -> Value {
    let mut body = json!(fields);
    more.into_iter().for_each(|(name, value)| body[name] = value.into());
    body
}

impl One {
    /// Only a whole VIN will do, since a part of one could be another vehicle's.
    async fn id(&self) -> anyhow::Result<String> {
        if self.vehicle.parse::<uuid::Uuid>().is_ok() {
            return Ok(self.vehicle.clone());
        }
        let bare = |text: &str| text.replace([' ', '-'], "").to_uppercase();
        match &*self.client.api()?.list("vehicles", &[("vin", Some(&self.vehicle))], 1).await? {
            [found] if bare(text(found, "vin")?) == bare(&self.vehicle) => {
                Ok(text(found, "id")?.into())
            }
            _ => bail!("no vehicle has this id or VIN: try `wayside vehicles search`"),
        }
    }
}
