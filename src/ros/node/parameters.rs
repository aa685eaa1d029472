//! The parameter services, answered from a table of settings.
//!
//! r2r's own handler cannot mark a parameter read-only or check several together.

use r2r::rcl_interfaces::msg::{
    ListParametersResult, Parameter, ParameterDescriptor, ParameterEvent, ParameterType as Type,
    ParameterValue, SetParametersResult,
};
use r2r::rcl_interfaces::srv::{
    DescribeParameters, GetParameterTypes, GetParameters, ListParameters, SetParameters,
    SetParametersAtomically,
};
use r2r::{Publisher, QosProfile};

use super::{Log, Node, Requests, ranges, wall_time};
use crate::ros::messages::{text, time_of};
use crate::settings::{Spec, Table, Value, unknown_setting};

/// A node's settings, as `ros2 param` sees and changes them.
pub(in crate::ros) struct Parameters<T> {
    pub current: T,
    specs: Vec<Spec>,
    is_live: fn(&str) -> bool,
    node: String,
    log: Log,
    events: Publisher<ParameterEvent>,
    list: Requests<ListParameters::Service>,
    describe: Requests<DescribeParameters::Service>,
    types: Requests<GetParameterTypes::Service>,
    get: Requests<GetParameters::Service>,
    set: Requests<SetParameters::Service>,
    set_all: Requests<SetParametersAtomically::Service>,
}

impl<T: Table + PartialEq> Parameters<T> {
    /// Offers the settings in `specs`. Only those that `is_live` accepts can be changed.
    pub fn new(
        node: &mut Node,
        current: T,
        specs: Vec<Spec>,
        is_live: fn(&str) -> bool,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            current,
            specs,
            is_live,
            node: node.name.clone(),
            log: node.log.clone(),
            events: node.publisher("/parameter_events", QosProfile::parameter_events())?,
            list: node.service("~/list_parameters")?,
            describe: node.service("~/describe_parameters")?,
            types: node.service("~/get_parameter_types")?,
            get: node.service("~/get_parameters")?,
            set: node.service("~/set_parameters")?,
            set_all: node.service("~/set_parameters_atomically")?,
        })
    }

    /// Waits for a request and answers it. True if `current` may have changed, in which case the
    /// caller puts it into effect before it takes another message.
    pub async fn serve(&mut self) -> bool {
        self.serve_vetted(|_, _| Ok(())).await
    }

    /// The same, but `vet` sees the old and the new settings, and may give a reason to refuse them.
    pub async fn serve_vetted(
        &mut self,
        mut vet: impl FnMut(&T, &T) -> Result<(), String>,
    ) -> bool {
        tokio::select! {
            request = self.set.next() => {
                let each = request.message().parameters.chunks(1);
                let results = each.map(|parameter| self.change(parameter, &mut vet)).collect();
                request.reply(SetParameters::Response { results });
                true
            }
            request = self.set_all.next() => {
                let result = self.change(&request.message().parameters, &mut vet);
                request.reply(SetParametersAtomically::Response { result });
                true
            }
            request = self.list.next() => {
                let result = self.names(&request.message().prefixes);
                request.reply(ListParameters::Response { result });
                false
            }
            request = self.describe.next() => {
                let names = request.message().names.iter();
                let descriptors = names.map(|name| self.descriptor(name)).collect();
                request.reply(DescribeParameters::Response { descriptors });
                false
            }
            request = self.types.next() => {
                let names = request.message().names.iter();
                let types = names.map(|name| self.value(name).type_).collect();
                request.reply(GetParameterTypes::Response { types });
                false
            }
            request = self.get.next() => {
                let names = request.message().names.iter();
                let values = names.map(|name| self.value(name)).collect();
                request.reply(GetParameters::Response { values });
                false
            }
        }
    }

    fn names(&self, wanted: &[String]) -> ListParametersResult {
        let mut names: Vec<String> = self.specs.iter().map(|spec| spec.name.into()).collect();
        names.retain(|name| wanted.is_empty() || wanted.contains(name));
        ListParametersResult {
            names,
            prefixes: Vec::new(),
        }
    }

    fn spec(&self, name: &str) -> Option<&Spec> {
        self.specs.iter().find(|spec| spec.name == name)
    }

    fn value(&self, name: &str) -> ParameterValue {
        let value = self.spec(name).and_then(|_| self.current.get(name));
        value.as_ref().map(to_message).unwrap_or_default()
    }

    fn descriptor(&self, name: &str) -> ParameterDescriptor {
        let spec = self.spec(name);
        ParameterDescriptor {
            name: name.into(),
            type_: self.value(name).type_,
            description: spec.map(|spec| spec.help.clone()).unwrap_or_default(),
            additional_constraints: spec.map(|spec| spec.allowed.clone()).unwrap_or_default(),
            read_only: !(self.is_live)(name),
            floating_point_range: Vec::from_iter(spec.and_then(ranges::floating_point::<T>)),
            integer_range: Vec::from_iter(spec.and_then(ranges::integer::<T>)),
            ..ParameterDescriptor::default()
        }
    }

    /// Sets all of the parameters or none.
    fn change(
        &mut self,
        parameters: &[Parameter],
        vet: &mut impl FnMut(&T, &T) -> Result<(), String>,
    ) -> SetParametersResult {
        let mut next = self.current.clone();
        let refusals = parameters
            .iter()
            .map(|parameter| self.put(&mut next, parameter));
        let mut problems: Vec<_> = refusals.filter_map(Result::err).collect();
        problems.extend(next.clashes());
        if problems.is_empty() {
            problems.extend(vet(&self.current, &next).err());
        }
        if problems.is_empty() && next != self.current {
            self.current = next;
            let stored = |Parameter { name, .. }: &Parameter| Parameter {
                name: name.clone(),
                value: self.value(name),
            };
            let event = ParameterEvent {
                stamp: time_of(wall_time()),
                node: self.node.clone(),
                changed_parameters: parameters.iter().map(stored).collect(),
                ..ParameterEvent::default()
            };
            self.log
                .sent("/parameter_events", self.events.publish(&event));
        }
        SetParametersResult {
            successful: problems.is_empty(),
            reason: text(problems.join("; ")),
        }
    }

    fn put(&self, table: &mut T, Parameter { name, value }: &Parameter) -> Result<(), String> {
        let known: Vec<_> = self.specs.iter().map(|spec| spec.name).collect();
        let spec = self
            .spec(name)
            .ok_or_else(|| unknown_setting(name, &known))?;
        let unset = || format!("{name} needs a value; allowed: {}", spec.allowed);
        let value = from_message(value).ok_or_else(unset)?;
        if !table.put(name, &value) {
            Err(spec.refusal(&value))
        } else if (self.is_live)(name) || table.get(name) == self.current.get(name) {
            Ok(())
        } else {
            Err(format!(
                "{name} is fixed at start-up; restart the node to change it"
            ))
        }
    }
}

fn to_message(value: &Value) -> ParameterValue {
    let mut message = ParameterValue::default();
    let kind = match value {
        Value::Bool(flag) => {
            message.bool_value = *flag;
            Type::PARAMETER_BOOL as u8
        }
        Value::Int(number) => {
            message.integer_value = *number;
            Type::PARAMETER_INTEGER as u8
        }
        Value::Real(number) => {
            message.double_value = *number;
            Type::PARAMETER_DOUBLE as u8
        }
        Value::Text(words) => {
            message.string_value = text(words);
            Type::PARAMETER_STRING as u8
        }
        Value::List(items) => {
            let items = items.iter().map(to_message);
            match items.clone().next().map(|first| first.type_) {
                Some(kind) if kind == Type::PARAMETER_DOUBLE as u8 => {
                    message.double_array_value = items.map(|item| item.double_value).collect();
                    Type::PARAMETER_DOUBLE_ARRAY as u8
                }
                Some(kind) if kind == Type::PARAMETER_INTEGER as u8 => {
                    message.integer_array_value = items.map(|item| item.integer_value).collect();
                    Type::PARAMETER_INTEGER_ARRAY as u8
                }
                _ => {
                    message.string_array_value = items.map(|item| item.string_value).collect();
                    Type::PARAMETER_STRING_ARRAY as u8
                }
            }
        }
    };
    ParameterValue {
        type_: kind,
        ..message
    }
}

fn from_message(message: &ParameterValue) -> Option<Value> {
    fn list<I: Clone>(items: &[I], value: fn(I) -> Value) -> Value {
        Value::List(items.iter().cloned().map(value).collect())
    }
    let by_type = [
        (Type::PARAMETER_BOOL as u8, Value::Bool(message.bool_value)),
        (
            Type::PARAMETER_INTEGER as u8,
            Value::Int(message.integer_value),
        ),
        (
            Type::PARAMETER_DOUBLE as u8,
            Value::Real(message.double_value),
        ),
        (
            Type::PARAMETER_STRING as u8,
            Value::Text(message.string_value.clone()),
        ),
        (
            Type::PARAMETER_BOOL_ARRAY as u8,
            list(&message.bool_array_value, Value::Bool),
        ),
        (
            Type::PARAMETER_INTEGER_ARRAY as u8,
            list(&message.integer_array_value, Value::Int),
        ),
        (
            Type::PARAMETER_DOUBLE_ARRAY as u8,
            list(&message.double_array_value, Value::Real),
        ),
        (
            Type::PARAMETER_STRING_ARRAY as u8,
            list(&message.string_array_value, Value::Text),
        ),
    ];
    let found = by_type.into_iter().find(|(kind, _)| *kind == message.type_);
    found.map(|(_, value)| value)
}
