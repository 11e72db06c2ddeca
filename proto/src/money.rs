use crate::types::v1::Money;

impl Money {
    /// The amount with all its decimals and no currency, such as `5151.60`.
    pub fn decimal(&self) -> String {
        // An i64 has 19 digits, and the bound keeps a bad message from sizing the string.
        let decimals = self.decimals.min(19) as usize;
        let digits = format!("{:0width$}", self.amount_minor.unsigned_abs(), width = decimals + 1);
        let (whole, fraction) = digits.split_at(digits.len() - decimals);
        let sign = if self.amount_minor < 0 { "-" } else { "" };
        let point = if decimals > 0 { "." } else { "" };
        format!("{sign}{whole}{point}{fraction}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_keep_every_decimal() {
        let cases = [
            (515_160, 2, "5151.60"),
            (5, 2, "0.05"),
            (-5, 3, "-0.005"),
            (700, 0, "700"),
            (i64::MIN, 2, "-92233720368547758.08"),
        ];
        for (amount_minor, decimals, expected) in cases {
            assert_eq!(
                Money { currency: String::new(), amount_minor, decimals }.decimal(),
                expected
            );
        }
    }
}
