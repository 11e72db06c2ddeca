//! Tables 3.4-14 and 3.4-15: which application runs a content, and what the content is.

use std::str::FromStr;

use serde::{Serialize, Serializer, ser::SerializeStruct};

use crate::{Octets, Wire, wire::Result};

#[rustfmt::skip]
const APPLICATIONS: &[(u8, &str)] = &[
    (0x00, "default"), (0x01, "browser"), (0x02, "mailer"), (0x03, "sound-player"), (0x04, "video-player"),
    (0x05, "tts"), (0x06, "mobile-device-browser"), (0x07, "store"), (0x08, "vics"), (0x09, "text-display"),
    (0x0A, "safety"), (0x0B, "image-display"), (0x0C, "payment"), (0x0D, "automated-drive"),
    (0x0E, "dynamic-map"), (0x0F, "multignss-payment"), (0x10, "qzs"), (0xFF, "private"),
];

#[rustfmt::skip]
const CONTENTS: &[(u8, &str)] = &[
    (0x00, "*/*"), (0x01, "text/*"), (0x02, "text/plain"), (0x03, "text/enrich"), (0x04, "text/html"),
    (0x05, "text/xml"), (0x06, "text/x-hdml"), (0x07, "text/x-html"), (0x08, "text/tts"), (0x10, "image/*"),
    (0x11, "image/jpeg"), (0x12, "image/gif"), (0x13, "image/bmp"), (0x14, "image/tiff"), (0x15, "image/png"),
    (0x20, "audio/*"), (0x21, "audio/wav"), (0x22, "audio/mp3"), (0x23, "audio/wma"), (0x24, "audio/aiff"),
    (0x25, "audio/midi"), (0x26, "audio/adpcm"), (0x27, "audio/celp"), (0x2F, "audio/encoded-voice-type1"),
    (0x30, "video/*"), (0x31, "video/mpeg"), (0x32, "video/real"), (0x33, "video/qt"), (0x34, "video/wmv"),
    (0x40, "message/*"), (0x50, "application/*"), (0x51, "application/java-vm"),
    (0x52, "application/postscript"), (0x60, "multipart/*"), (0x80, "dsrc/*"), (0x81, "dsrc/smart-pull"),
    (0x82, "dsrc/vics"), (0x83, "dsrc/mime"), (0x84, "dsrc/safety"), (0x85, "dsrc/multipart"),
    (0x86, "dsrc/privateSpot_text_plain"), (0x87, "dsrc/privateSpot_image_jpeg"),
    (0x88, "dsrc/privateSpot_image_gif"), (0x89, "dsrc/privateSpot_image_bmp"),
    (0x8A, "dsrc/privateSpot_image_tiff"), (0x8B, "dsrc/privateSpot_image_png"), (0x8C, "dsrc/automatedDrive"),
    (0x8D, "dsrc/dynamicMap"), (0x8E, "dsrc/multignssPayment"), (0x8F, "dsrc/qzs"),
];

/// A code, and for the `$open` codes a text that says more.
macro_rules! kind {
    ($name:ident, $names:ident, $open:pat) => {
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct $name {
            code: u8,
            detail: Octets,
        }

        impl $name {
            pub const fn new(code: u8) -> Self {
                Self { code, detail: Octets(Vec::new()) }
            }

            /// `None` for a code that takes no text.
            pub fn detailed(code: u8, detail: &str) -> Option<Self> {
                matches!(code, $open).then(|| Self { code, detail: detail.into() })
            }

            pub fn code(&self) -> u8 {
                self.code
            }

            pub fn name(&self) -> Option<&'static str> {
                $names.iter().find(|it| it.0 == self.code).map(|it| it.1)
            }
        }

        impl FromStr for $name {
            type Err = &'static str;

            fn from_str(name: &str) -> std::result::Result<Self, Self::Err> {
                $names
                    .iter()
                    .find(|it| it.1 == name)
                    .map(|it| Self::new(it.0))
                    .ok_or("is not in the guideline's table")
            }
        }

        impl Wire for $name {
            fn read(input: &mut &[u8]) -> Result<Self> {
                let code = u8::read(input)?;
                Ok(Self {
                    code,
                    detail: if matches!(code, $open) {
                        Octets::read(input)?
                    } else {
                        Octets::default()
                    },
                })
            }

            fn write(&self, output: &mut Vec<u8>) {
                output.push(self.code);
                if matches!(self.code, $open) {
                    self.detail.write(output);
                }
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
                let detail =
                    (!self.detail.is_empty()).then(|| String::from_utf8_lossy(&self.detail));
                let mut fields = to.serialize_struct(stringify!($name), 2)?;
                fields.serialize_field("hex", &format!("{:02X}", self.code))?;
                fields.serialize_field("name", &detail.as_deref().or(self.name()))?;
                fields.end()
            }
        }
    };
}

kind!(ApplicationType, APPLICATIONS, 0xFF);
kind!(ContentType, CONTENTS, 0x00 | 0x01 | 0x10 | 0x20 | 0x30 | 0x40 | 0x50 | 0x60 | 0x80);

impl ApplicationType {
    /// Whichever the unit has for the content's type.
    pub const DEFAULT: Self = Self::new(0x00);
    pub const BROWSER: Self = Self::new(0x01);
    pub const SOUND_PLAYER: Self = Self::new(0x03);
    pub const TEXT_DISPLAY: Self = Self::new(0x09);
    pub const IMAGE_DISPLAY: Self = Self::new(0x0B);
    pub const PAYMENT: Self = Self::new(0x0C);

    /// VICS, and the four that version 1.3 adds for maps and positioning, each take one content type only.
    pub fn takes(&self, content: &ContentType) -> bool {
        match self.code {
            0x08 => content.code == 0x82,
            code @ 0x0D..=0x10 => content.code == code - 0x0D + 0x8C,
            _ => true,
        }
    }
}

impl ContentType {
    /// In Shift_JIS.
    pub const TEXT: Self = Self::new(0x02);
    pub const PNG: Self = Self::new(0x15);
    pub const SMART_PULL: Self = Self::new(0x81);
}
