//! What each row of a file comes to. These are the rules alone.

use std::collections::HashMap;

use jiff::civil::Date;
use uuid::Uuid;
use wayside_proto::registration_authority::v1 as wire;
use wayside_runtime::{Error, Field, Result, error::optional};
use wayside_table::{DateOrder, Row, TableError};

use super::columns::{self, Columns};
use crate::{
    holder::HolderName,
    vehicle::{Identifier, Vehicle, search::fold},
};

/// So that one commit stays well within a call's deadline.
const MOST_ROWS: usize = 50_000;
const MOST_REFUSALS_LISTED: usize = 1000;

#[derive(Clone, Copy)]
pub(super) struct Options {
    pub(super) date_order: Option<DateOrder>,
    pub(super) own_ids: bool,
    pub(super) today: Date,
}

pub(super) struct File {
    columns: Columns,
    rows: Vec<(Row, Result<Identifier>)>,
    encoding: &'static str,
    options: Options,
}

#[derive(Default)]
pub(super) struct Plan {
    pub(super) vehicles: Vec<Vehicle>,
    pub(super) holders: Vec<(Uuid, HolderName)>,
    pub(super) report: wire::ImportVehiclesResponse,
    /// By VIN or chassis number, each with the row that registers it, if one does.
    known: HashMap<String, (Vehicle, Option<u64>)>,
    /// By what the file calls them: their id, or a number of its own.
    known_holders: HashMap<String, (Uuid, String)>,
}

impl File {
    pub(super) fn read(
        bytes: &[u8],
        encoding: Option<&str>,
        options: Options,
    ) -> Result<Self, TableError> {
        let (columns, mut rows, encoding) = columns::read(bytes, encoding)?;
        // As where two exports were pasted together.
        rows.retain(|row| !columns.is_header(row));
        if !(1..=MOST_ROWS).contains(&rows.len()) {
            return Err(TableError::new(format!(
                "has {} rows below its header, and must have 1 to {MOST_ROWS}",
                rows.len()
            )));
        }
        let rows = rows.into_iter().map(|row| {
            let vin = Some(columns.cell(&row, "vin")).filter(|it| !it.is_empty());
            (identify(vin.unwrap_or(columns.cell(&row, "chassis_number")), options.own_ids), row)
        });
        Ok(Self {
            rows: rows.map(|(identifier, row)| (row, identifier)).collect(),
            columns,
            encoding,
            options,
        })
    }

    pub(super) fn numbers(&self) -> Vec<&str> {
        self.rows.iter().filter_map(|(_, it)| it.as_ref().ok().map(Identifier::as_str)).collect()
    }

    pub(super) fn holder_ids(&self) -> Vec<Uuid> {
        self.rows
            .iter()
            .filter_map(|(row, _)| self.columns.cell(row, "holder_id").parse().ok())
            .collect()
    }

    pub(super) fn plan(mut self, registered: Vec<Vehicle>, holders: Vec<(Uuid, String)>) -> Plan {
        let number = |it: &Vehicle| it.chassis_number.clone().unwrap_or_else(|| it.vin.clone());
        let mut plan = Plan {
            known: registered.into_iter().map(|it| (number(&it), (it, None))).collect(),
            known_holders: holders.into_iter().map(|it| (it.0.to_string(), it)).collect(),
            ..Plan::default()
        };
        // So that a row which is added to a file joins the holder that its number has got before.
        for (row, identifier) in &self.rows {
            let (reference, before) = (
                self.columns.cell(row, "holder_id"),
                identifier.as_ref().ok().and_then(|it| plan.known.get(it.as_str())),
            );
            let holder = before.and_then(|(it, _)| it.holder_id.zip(it.holder_name.clone()));
            let holder = holder.filter(|(_, name)| {
                name == self.columns.cell(row, "holder_name")
                    && !reference.is_empty()
                    && reference.parse::<Uuid>().is_err()
            });
            plan.known_holders.extend(holder.map(|it| (reference.to_owned(), it)));
        }
        for (row, identifier) in std::mem::take(&mut self.rows) {
            let Err(error) = identifier.and_then(|it| self.take(&row, it, &mut plan)) else {
                continue;
            };
            let (column, reason) = match error {
                Error::Invalid { field, problem } => (self.columns.heading(&field).into(), problem),
                other => (String::new(), other.to_string()),
            };
            plan.report.refused += 1;
            if plan.report.refusals.len() < MOST_REFUSALS_LISTED {
                plan.report.refusals.push(wire::Refusal { row: row.line, column, reason });
            }
        }
        (plan.report.ignored_columns, plan.report.encoding) =
            (self.columns.ignored(), self.encoding.into());
        plan
    }

    fn take(&self, row: &Row, identifier: Identifier, plan: &mut Plan) -> Result<()> {
        if !self.columns.fits(row) {
            return Err(Error::Precondition(
                "has more cells than the header: is a delimiter in a name not quoted?".into(),
            ));
        }
        if let Some(field) = self.columns.failed_formula(row) {
            return Err(Error::invalid(field, "has a spreadsheet's error in place of a value"));
        }
        let (given, today) = (self.particulars(row)?, self.options.today);
        let name: Option<HolderName> =
            optional(self.columns.cell(row, "holder_name"), "holder_name")?;
        let reference = self.columns.cell(row, "holder_id");
        let holder_id = reference.parse::<Uuid>().ok();
        if let Some((before, line)) = plan.known.get(identifier.as_str()) {
            let differs = before.clone().with(&given, today)?.differs_in(before);
            let differs = differs
                .or(holder_id.filter(|&it| Some(it) != before.holder_id).map(|_| "holder_id"));
            let differs = differs.or(name
                .filter(|it| Some(&it.0) != before.holder_name.as_ref())
                .map(|_| "holder_name"));
            return match (differs, line) {
                (Some(field), Some(line)) => Err(Error::invalid(
                    field,
                    format!("differs from row {line}, which has the same VIN"),
                )),
                (Some(field), None) => Err(Error::invalid(
                    field,
                    "differs from the register, which an import never changes",
                )),
                (None, _) => {
                    plan.report.unchanged += 1;
                    Ok(())
                }
            };
        }
        let number = identifier.as_str().to_owned();
        let mut vehicle = Vehicle::new(identifier).with(&given, today)?;
        let reference = holder_id.map_or_else(|| reference.to_owned(), |it| it.to_string());
        (vehicle.holder_id, vehicle.holder_name) = plan.holder(reference, name)?.unzip();
        plan.known.insert(number, (vehicle.clone(), Some(row.line)));
        plan.vehicles.push(vehicle);
        plan.report.imported += 1;
        Ok(())
    }

    fn particulars(&self, row: &Row) -> Result<wire::ChangeVehicleRequest> {
        let cell = |field| self.columns.cell(row, field).to_owned();
        let as_a_name = |field| in_our_words(&cell(field));
        let day = Some(cell("first_registered_on")).filter(|it| !it.is_empty());
        let day = day
            .map(|it| wayside_table::date(&it, self.options.date_order))
            .transpose()
            .field("first_registered_on")?;
        let year = optional(
            cell("model_year").trim_end_matches(".0").trim_end_matches(",0").trim_end_matches('年'),
            "",
        )
        .map_err(|_| Error::invalid("model_year", "must be a year such as 2020"))?;
        Ok(wire::ChangeVehicleRequest {
            plate: cell("plate"),
            plate_colour: as_a_name("plate_colour"),
            vehicle_class: as_a_name("vehicle_class"),
            make: cell("make"),
            model: cell("model"),
            model_year: year,
            colour: cell("colour"),
            first_registered_on: day.map(|it| it.to_string()).unwrap_or_default(),
            ..Default::default()
        })
    }
}

impl Plan {
    /// Two holders can have one name, so only a `reference` makes rows share a holder.
    fn holder(
        &mut self,
        reference: String,
        name: Option<HolderName>,
    ) -> Result<Option<(Uuid, String)>> {
        match (self.known_holders.get(&reference), name) {
            (Some((_, known)), Some(name)) if *known != name.0 => {
                Err(Error::invalid("holder_name", "is not the name of the holder with this id"))
            }
            (Some(known), _) => Ok(Some(known.clone())),
            (None, None) if reference.is_empty() => Ok(None),
            (None, Some(name)) if reference.parse::<Uuid>().is_err() => {
                let holder = (Uuid::now_v7(), name.0.clone());
                self.holders.push((holder.0, name));
                self.known_holders
                    .extend((!reference.is_empty()).then(|| (reference, holder.clone())));
                Ok(Some(holder))
            }
            (None, _) => Err(Error::invalid("holder_id", "names no holder in the register")),
        }
    }
}

fn identify(text: &str, own_ids: bool) -> Result<Identifier> {
    // A spreadsheet makes 1.23457E+16 of a number, which is then no use as a chassis number.
    // Sixteen characters are more likely a VIN that has lost one.
    let older = Identifier::chassis_number(text)
        .ok()
        .filter(|it| !text.contains('+') && it.as_str().len() != 16);
    match (Identifier::vin(text), older) {
        (Ok(vin), _) => Ok(vin),
        (_, Some(number)) if own_ids => Ok(number),
        (Err(problem), Some(_)) => {
            Err(format!("{problem}; an older vehicle can be given the authority's own id"))
        }
        (Err(_), _) if fold(text).is_empty() => Err("is empty".into()),
        (Err(problem), _) => Err(problem),
    }
    .field("vin")
}

/// A class or a plate's colour, which may be written as in No.35 table 5-5.
fn in_our_words(text: &str) -> String {
    const COLOURS: [(&str, &str); 7] = [
        ("蓝", "blue"),
        ("黄", "yellow"),
        ("黑", "black"),
        ("白", "white"),
        ("渐变绿", "gradient-green"),
        ("黄绿双拼", "yellow-green"),
        ("蓝白渐变", "gradient-blue"),
    ];
    const KINDS: [(&str, &str); 3] =
        [("客车", "passenger"), ("货车", "truck"), ("专项作业车", "special")];
    let colour =
        COLOURS.iter().find(|it| it.0 == text.trim_end_matches('色')).map(|it| it.1.to_owned());
    let class = text.split_once(['型', '类']).and_then(|(number, kind)| {
        let number = ["一", "二", "三", "四", "五", "六"].iter().position(|it| *it == number)? + 1;
        Some(format!("{}-{number}", KINDS.iter().find(|it| it.0 == kind)?.1))
    });
    colour.or(class).unwrap_or_else(|| text.replace([' ', '_'], "-"))
}
