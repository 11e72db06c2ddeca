//! Between a gateway and a radio unit that ends the local port protocol. The format is Wayside's own;
//! see `docs/its-radio-link.md`.

use wayside_dsrc::envelope::{Envelope, Packet};

use crate::{DecodeError, Octets, Port, Short, Wire, roadside::Transaction};

pub const ENVELOPE: Envelope =
    Envelope { sync: [0xA5, 0x5C], tag_octets: 1, length_octets: 2, max_payload: 40 << 10 };

/// The radio's number for one unit's connection. It is not used again while the byte stream lasts.
pub type LinkId = u32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Primitive {
    /// To the radio, every second: whether to take connections.
    Beacon(bool),
    /// From the radio, in answer to each beacon.
    Heartbeat,
    /// From the radio, with the ports that the unit has opened.
    Connected(LinkId, Vec<Port>),
    /// From the radio if the unit has gone, and to it if the gateway has finished.
    Disconnected(LinkId),
    Data(LinkId, Port, Transaction, Octets),
    /// To the radio: send this once, to every unit in the zone.
    Broadcast(Port, Octets),
    /// To the radio: close the contact that raises the barrier before this unit's vehicle.
    RaiseBarrier(LinkId),
}

impl Primitive {
    /// `None` for a type that a later version of the link may have added.
    pub fn from_packet(Packet { tag, payload }: &Packet) -> Result<Option<Self>, DecodeError> {
        let input = &mut payload.as_slice();
        Ok(Some(match tag {
            1 => Self::Beacon(u8::read(input)? != 0),
            2 => Self::Heartbeat,
            3 => Self::Connected(
                Wire::read(input)?,
                Short::<u16>::read(input)?.iter().copied().map(Port).collect(),
            ),
            4 => Self::Disconnected(Wire::read(input)?),
            5 => {
                let (link, port, is_request) =
                    (Wire::read(input)?, Port(Wire::read(input)?), u8::read(input)? != 0);
                Self::Data(link, port, Transaction::of(is_request), (*input).into())
            }
            6 => Self::Broadcast(Port(Wire::read(input)?), (*input).into()),
            7 => Self::RaiseBarrier(Wire::read(input)?),
            _ => return Ok(None),
        }))
    }
}

impl From<Primitive> for Packet {
    fn from(primitive: Primitive) -> Self {
        let (tag, parts) = match primitive {
            Primitive::Beacon(is_on) => (1, vec![vec![is_on.into()]]),
            Primitive::Heartbeat => (2, Vec::new()),
            Primitive::Connected(link, ports) => {
                (3, vec![link.encode(), Short::of(ports.iter().map(|it| it.0)).encode()])
            }
            Primitive::Disconnected(link) => (4, vec![link.encode()]),
            Primitive::Data(link, port, transaction, data) => (
                5,
                vec![
                    link.encode(),
                    port.0.encode(),
                    vec![(transaction == Transaction::Request).into()],
                    data.0,
                ],
            ),
            Primitive::Broadcast(port, data) => (6, vec![port.0.encode(), data.0]),
            Primitive::RaiseBarrier(link) => (7, vec![link.encode()]),
        };
        Self { tag, payload: parts.concat() }
    }
}

#[cfg(test)]
mod tests {
    use super::{Primitive::*, *};

    #[test]
    fn primitives_have_the_documented_bytes() {
        for (primitive, tag, payload) in [
            (Beacon(true), 1, "01"),
            (Heartbeat, 2, ""),
            (Connected(7, vec![Port(0x0C00), Port(0x0C3F)]), 3, "00000007020c000c3f"),
            (Disconnected(7), 4, "00000007"),
            (Data(7, Port(0x0C09), Transaction::Request, [0xAB].into()), 5, "000000070c0901ab"),
            (Broadcast(Port(0x0C0A), [0xAB].into()), 6, "0c0aab"),
            (RaiseBarrier(7), 7, "00000007"),
        ] {
            let packet = Packet::from(primitive.clone());
            assert_eq!((packet.tag, &*hex::encode(&packet.payload)), (tag, payload));
            assert_eq!(Primitive::from_packet(&packet), Ok(Some(primitive)));
        }
    }
}
