//! The PDUs of ISO 24534-4. What is sealed stays so.

use serde_json::{Value, json};
use wayside_eri::{
    AnswerError, Request, Response,
    per::{DecodeError, Per},
    transaction::{Code, Transaction, Visitor},
};

/// Nothing marks a PDU as either. Of two failures, the reading that got further is the likelier one.
pub(super) fn pdu(bytes: &[u8]) -> Result<Value, DecodeError> {
    request(bytes).or_else(|first| {
        response(bytes).map_err(|second| if second.offset > first.offset { second } else { first })
    })
}

pub(super) fn request(bytes: &[u8]) -> Result<Value, DecodeError> {
    struct Argument(Request);
    impl Visitor for Argument {
        type Output = Result<Value, DecodeError>;

        fn visit<T: Transaction>(self) -> Self::Output {
            Ok(
                json!({ "type": "request", "transaction": T::NAME, "code": T::CODE, "argument": self.0.argument::<T>()? }),
            )
        }
    }
    let request = Request::from_per(bytes)?;
    visit(request.code, Argument(request))
}

pub(super) fn response(bytes: &[u8]) -> Result<Value, DecodeError> {
    struct Outcome(Response);
    impl Visitor for Outcome {
        type Output = Result<Value, DecodeError>;

        fn visit<T: Transaction>(self) -> Self::Output {
            match self.0.result::<T>() {
                Ok(result) => Ok(
                    json!({ "type": "response", "transaction": T::NAME, "code": T::CODE, "result": result }),
                ),
                Err(AnswerError::Refused(code, error)) => Ok(
                    json!({ "type": "response", "transaction": T::NAME, "code": code, "error": error }),
                ),
                Err(AnswerError::Malformed(error)) => Err(error),
                Err(AnswerError::OtherTransaction(code)) => Err(unknown(code)),
            }
        }
    }
    let response = Response::from_per(bytes)?;
    visit(response.code(), Outcome(response))
}

fn visit(
    code: Code,
    visitor: impl Visitor<Output = Result<Value, DecodeError>>,
) -> Result<Value, DecodeError> {
    code.visit(visitor).ok_or_else(|| unknown(code))?
}

fn unknown(code: Code) -> DecodeError {
    DecodeError { field: "transactCode".into(), offset: 2, problem: format!("there is no {code}") }
}
