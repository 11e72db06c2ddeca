//! Vehicles, and what is true of each over time.

pub(crate) mod change;
pub(crate) mod import;
pub(crate) mod rpc;
pub(crate) mod search;
pub(crate) mod store;
mod vin;

use jiff::civil::Date;
use jiff_sqlx::ToSqlx;
use uuid::Uuid;
use wayside_etc::{PlateColour, VehicleClass};
use wayside_proto::registration_authority::v1::{self as wire, VehicleStatus};
use wayside_runtime::{Error, Field, Line, Result, error::optional};

pub(crate) use self::vin::{Identifier, OWN_PREFIX};

pub(crate) type PlateText = Line<20>;
pub(crate) type Note = Line<500>;

/// When the first motor car was registered, near enough.
const FIRST_YEAR: i16 = 1880;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub(crate) enum Status {
    #[default]
    Active,
    Suspended,
    Stolen,
    Exported,
    Scrapped,
}

impl Status {
    const ON_THE_WIRE: [(Self, VehicleStatus); 5] = [
        (Self::Active, VehicleStatus::Active),
        (Self::Suspended, VehicleStatus::Suspended),
        (Self::Stolen, VehicleStatus::Stolen),
        (Self::Exported, VehicleStatus::Exported),
        (Self::Scrapped, VehicleStatus::Scrapped),
    ];

    fn from_wire(status: VehicleStatus) -> Option<Self> {
        Self::ON_THE_WIRE.into_iter().find(|it| it.1 == status).map(|it| it.0)
    }

    pub(crate) fn to_wire(self) -> i32 {
        Self::ON_THE_WIRE[self as usize].1.into()
    }

    /// It has left the roads of this scheme.
    fn has_left(self) -> bool {
        matches!(self, Self::Exported | Self::Scrapped)
    }

    fn forbids(self, what: &str) -> Error {
        Error::Precondition(format!(
            "the vehicle is {}, and {what}",
            format!("{self:?}").to_lowercase()
        ))
    }

    pub(crate) fn require_active(self) -> Result<()> {
        (self == Self::Active)
            .then_some(())
            .ok_or_else(|| self.forbids("only an active one is given a device"))
    }

    pub(crate) fn require_present(self) -> Result<()> {
        (!self.has_left()).then_some(()).ok_or_else(|| self.forbids("its record is closed"))
    }
}

/// A vehicle as it is for a time: a row of `vehicle_records`.
#[derive(Clone, Default, PartialEq, sqlx::FromRow)]
pub(crate) struct Vehicle {
    pub(crate) id: Uuid,
    /// Or the authority's own id.
    pub(crate) vin: String,
    pub(crate) chassis_number: Option<String>,
    pub(crate) registered_at: Option<jiff_sqlx::Timestamp>,
    pub(crate) status: Status,
    pub(crate) holder_id: Option<Uuid>,
    pub(crate) holder_name: Option<String>,
    pub(crate) plate: Option<String>,
    pub(crate) plate_colour: i16,
    pub(crate) class: Option<i16>,
    pub(crate) make: Option<String>,
    pub(crate) model: Option<String>,
    pub(crate) model_year: Option<i16>,
    pub(crate) colour: Option<String>,
    pub(crate) first_registered_on: Option<jiff_sqlx::Date>,
}

impl Vehicle {
    fn new(identifier: Identifier) -> Self {
        let (vin, chassis_number) = identifier.into_columns();
        Self { id: Uuid::now_v7(), vin, chassis_number, ..Self::default() }
    }

    /// With each value that is given in place of its own.
    fn with(self, given: &wire::ChangeVehicleRequest, today: Date) -> Result<Self> {
        let text =
            |value, field| Ok::<_, Error>(optional::<Line<60>>(value, field)?.map(|it| it.0));
        let years = FIRST_YEAR..=today.year() + 2;
        let year =
            given.model_year.map(|it| i16::try_from(it).ok().filter(|it| years.contains(it)));
        let year = year.map(|it| it.ok_or(format!("must be from {FIRST_YEAR} to {}", years.end())));
        let day = (!given.first_registered_on.is_empty()).then(|| {
            let day = Date::strptime("%F", &given.first_registered_on).ok();
            day.filter(|&it| it.year() >= FIRST_YEAR && it <= today)
                .ok_or("must be a day such as 2020-03-31, and not one to come")
        });
        let plate_colour = optional::<PlateColour>(&given.plate_colour, "plate_colour")?;
        let class = optional::<VehicleClass>(&given.vehicle_class, "vehicle_class")?;
        Ok(Self {
            plate: optional::<PlateText>(&given.plate, "plate")?.map(|it| it.0).or(self.plate),
            plate_colour: plate_colour.map_or(self.plate_colour, |it| it.0.into()),
            class: class.map(|it| it.0.into()).or(self.class),
            make: text(&given.make, "make")?.or(self.make),
            model: text(&given.model, "model")?.or(self.model),
            model_year: year.transpose().field("model_year")?.or(self.model_year),
            colour: text(&given.colour, "colour")?.or(self.colour),
            first_registered_on: day
                .transpose()
                .field("first_registered_on")?
                .map(ToSqlx::to_sqlx)
                .or(self.first_registered_on),
            ..self
        })
    }

    fn without(mut self, fields: &[String]) -> Result<Self> {
        for field in fields {
            match &**field {
                "plate" => self.plate = None,
                "plate_colour" => self.plate_colour = PlateColour::default().0.into(),
                "vehicle_class" => self.class = None,
                "make" => self.make = None,
                "model" => self.model = None,
                "model_year" => self.model_year = None,
                "colour" => self.colour = None,
                "first_registered_on" => self.first_registered_on = None,
                _ => {
                    return Err(Error::invalid(
                        "clear",
                        "must name details, such as plate or colour",
                    ));
                }
            }
        }
        Ok(self)
    }

    /// The first field in which the two differ, of those that a clerk types.
    fn differs_in(&self, other: &Self) -> Option<&'static str> {
        let fields = [
            (
                "plate",
                self.plate.as_deref().map(search::fold) == other.plate.as_deref().map(search::fold),
            ),
            ("plate_colour", self.plate_colour == other.plate_colour),
            ("vehicle_class", self.class == other.class),
            ("make", self.make == other.make),
            ("model", self.model == other.model),
            ("model_year", self.model_year == other.model_year),
            ("colour", self.colour == other.colour),
            ("first_registered_on", self.first_registered_on == other.first_registered_on),
        ];
        fields.into_iter().find(|(_, is_same)| !is_same).map(|(name, _)| name)
    }
}
