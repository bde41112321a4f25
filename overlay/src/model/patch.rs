//! Patches: a write to one place in a value.

use super::{
    PatchError, Pointer, Value, check_size,
    part::{Part, Shape, find},
    pointer::{InArray, Step, clamp},
};

/// Puts a value at a pointer.
///
/// The last step may name a new field, be `-` to append, or be a slice, which an array of any
/// length replaces. Every other step must find something.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Patch {
    /// The place to write.
    pub pointer: Pointer,
    /// The value to put there.
    pub value: Value,
}

impl Patch {
    /// What `base` becomes, unless the patch does not fit it or would take it past a limit.
    pub fn apply(&self, base: &Value) -> Result<Value, PatchError> {
        let patched = if self.pointer.is_whole() {
            self.value.clone()
        } else {
            Value::from_part(put(&base.part(), &self.pointer.steps, &self.value.part())?)
        };
        check_size(&patched)
            .map_err(|error| PatchError::new(format!("with the patch, {}", error.why)))?;
        Ok(patched)
    }
}

fn put(part: &Part, steps: &[Step], new: &Part) -> Result<Part, PatchError> {
    let Some((step, rest)) = steps.split_first() else { return Ok(new.clone()) };
    let error = || PatchError::at(part, step);
    match part.shape() {
        Shape::Record(fields) => {
            let mut fields = fields.to_vec();
            match find(&fields, &step.key) {
                Ok(index) => fields[index].1 = put(&fields[index].1, rest, new)?,
                Err(index) if rest.is_empty() => {
                    fields.insert(index, (step.key.clone(), new.clone()))
                }
                Err(_) => return Err(error()),
            }
            Ok(Part::record(fields))
        }
        Shape::Array(elements) => {
            let (mut elements, len) = (elements.to_vec(), elements.len());
            match (step.in_array, new.shape()) {
                (InArray::Index(at), _) if at < len => {
                    elements[at] = put(&elements[at], rest, new)?
                }
                (InArray::End, _) if rest.is_empty() => elements.push(new.clone()),
                (InArray::Slice(..), _) if !rest.is_empty() => {
                    return Err(PatchError::new("only the last step of a patch may be a slice"));
                }
                (InArray::Slice(start, end), _) if end.unwrap_or(start) > len => {
                    return Err(error());
                }
                (InArray::Slice(start, end), Shape::Array(run)) => {
                    elements.splice(clamp(start, end, len), run.iter().cloned());
                }
                (InArray::Slice(..), _) => {
                    return Err(PatchError::new("only an array can take the place of a slice"));
                }
                _ => return Err(error()),
            }
            Ok(Part::array(elements))
        }
        _ => Err(error()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::{MAX_VALUE_BYTES, MAX_VALUE_DEPTH};

    fn patched(pointer: &str, json: &str) -> Result<String, String> {
        let patch = Patch { pointer: pointer.parse().unwrap(), value: json.parse().unwrap() };
        let patched = patch.apply(&r#"{"a":[1,2,3],"c":0}"#.parse().unwrap());
        patched.map(|value| value.to_string()).map_err(|it| it.explain(&patch.pointer).to_string())
    }

    #[test]
    fn a_patch_sets_adds_appends_and_splices() {
        for (pointer, json, expected) in [
            ("", "7", "7"),
            ("/a/1", "2.5", r#"{"a":[1,2.5,3],"c":0}"#),
            ("/b", "{}", r#"{"a":[1,2,3],"b":{},"c":0}"#),
            ("/a/-", "4", r#"{"a":[1,2,3,4],"c":0}"#),
            ("/a/0:0", "[0]", r#"{"a":[0,1,2,3],"c":0}"#),
            ("/a/1:", "[]", r#"{"a":[1],"c":0}"#),
        ] {
            assert_eq!(patched(pointer, json).as_deref(), Ok(expected));
        }
    }

    #[test]
    fn a_patch_that_does_not_fit_is_refused_with_its_cause() {
        let deep = "[".repeat(MAX_VALUE_DEPTH) + &"]".repeat(MAX_VALUE_DEPTH);
        for (pointer, json, cause) in [
            ("/b/x", "1", r#"no field "b""#),
            ("/a/3", "1", "past the end of an array of 3"),
            ("/a/2:4", "[]", "past the end"),
            ("/a/x", "1", "neither an index nor a slice"),
            ("/a/0:1", "1", "only an array"),
            ("/a/0:1/x", "[1]", "only the last step"),
            ("/c/x", "1", "neither a record nor an array"),
            ("/c", &deep, "nests"),
            ("/c", &format!("{:?}", "x".repeat(MAX_VALUE_BYTES - 2)), "1 MiB"),
        ] {
            let message = patched(pointer, json).unwrap_err();
            assert!(message.contains(cause), "{message}");
        }
    }
}
