//! The JSON object in `params`, whose members a query uses as `$name`.

use std::collections::HashMap;

use serde_json::Value;

use crate::syntax::influxql::Parameter;

pub(super) fn parse(json: &str) -> Result<HashMap<String, Parameter>, String> {
    if json.is_empty() {
        return Ok(HashMap::new());
    }
    let members: Option<HashMap<String, Value>> =
        serde_json::from_str(json).map_err(|error| error.to_string())?;
    let bind = |(name, value)| match parameter(value) {
        Some(parameter) => Ok((name, parameter)),
        None => Err(format!(
            "unable to bind {name:?}: a value is a string, a number, a boolean, \
             or an object with one member that names its type"
        )),
    };
    members.into_iter().flatten().map(bind).collect()
}

fn parameter(value: Value) -> Option<Parameter> {
    match value {
        Value::String(text) => Some(Parameter::String(text)),
        Value::Bool(value) => Some(Parameter::Boolean(value)),
        Value::Number(number) => (number.as_i64().map(Parameter::Integer))
            .or_else(|| number.as_f64().map(Parameter::Float)),
        Value::Object(members) if members.len() == 1 => {
            let (kind, value) = members.into_iter().next()?;
            match (kind.as_str(), value) {
                ("ident" | "identifier", Value::String(text)) => Some(Parameter::Identifier(text)),
                ("regex", Value::String(text)) => Some(Parameter::Regex(text)),
                ("string", Value::String(text)) => Some(Parameter::String(text)),
                ("duration", Value::String(text)) => Some(Parameter::Duration(text)),
                ("int" | "integer" | "duration", value) => value.as_i64().map(Parameter::Integer),
                ("float" | "number", value) => value.as_f64().map(Parameter::Float),
                _ => None,
            }
        }
        _ => None,
    }
}
