//! The numbered arguments of earlier writes (6.2.5.4, 6.2.10.3).

use wayside_eri::{Count, Historic, Written};

#[derive(Clone)]
pub(super) struct History<T> {
    /// Oldest first.
    records: Vec<(Count, Written<T>)>,
    next: Count,
}

impl<T: Clone + PartialEq> History<T> {
    pub(super) fn new() -> Self {
        Self { records: Vec::new(), next: Count::FIRST }
    }

    pub(super) fn first(&self) -> Option<&Written<T>> {
        self.records.first().map(|(_, record)| record)
    }

    pub(super) fn latest(&self) -> Option<&Written<T>> {
        self.records.last().map(|(_, record)| record)
    }

    pub(super) fn holds(&self, data: &T) -> bool {
        self.records.iter().any(|(_, record)| record.data() == data)
    }

    /// When it is full the second oldest goes, so that the first is kept.
    pub(super) fn push(&mut self, record: Written<T>, capacity: Count) {
        if self.records.len() >= capacity.get() as usize {
            self.records.remove(usize::from(capacity > Count::FIRST));
        }
        let number = self.take_number();
        self.records.push((number, record));
    }

    /// A withdrawal is numbered, and no transaction can retrieve it.
    pub(super) fn take_number(&mut self) -> Count {
        let next = self.next.next();
        std::mem::replace(&mut self.next, next)
    }

    /// A number that is too high gets the latest record, and one that is gone the oldest.
    pub(super) fn get(&self, asked: Count) -> Option<Historic<T>> {
        let (oldest, latest) = (self.records.first()?, self.records.last()?);
        let found = self.records.iter().find(|(number, _)| *number == asked);
        let (number, record) = found.unwrap_or(if asked > latest.0 { latest } else { oldest });
        Some(Historic { number: *number, out_of: latest.0, historic_record: record.clone() })
    }
}
