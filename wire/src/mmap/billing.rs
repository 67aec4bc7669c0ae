//! What a message costs, and who pays.

use mmsc_proto::{Billing, Parameter};

use super::{
    BilledService, ErrorCode,
    names::Names,
    reader::{Read, Reader, one_of, text},
};
use crate::xml::Element;

const MAX_CUSTOM_PARAMETERS: usize = 16;
const COST_CLASSES: Names<&str> = &[
    ("Free", "Free"),
    ("Standard", "Standard"),
    ("Premium", "Premium"),
];

impl Reader<'_> {
    pub(super) fn read_billing(&mut self, element: &Element<'_>) -> Read<Billing> {
        let [identity] = self.attributes(element, ["identity|id"])?;
        let mut billing = Billing {
            identity: self.string(element, identity)?.unwrap_or_default(),
            ..Billing::default()
        };
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"contentcost" => self.read_cost(&child, &mut billing)?,
                b"billedservice" | b"boundservice" => {
                    let service = self.read_billed_service(&child)?;
                    self.once(&mut billing.service_name, service.name, &child)?;
                    billing.service_type = service.kind;
                }
                b"account" => {
                    let [account] = self.empty(&child, ["identity|id"])?;
                    let account = self.required(&child, account, text)?;
                    self.once(&mut billing.account, account, &child)?;
                }
                _ => return Err(self.unknown(&child, element)),
            }
        }
        Ok(billing)
    }

    pub(super) fn read_billed_service(&mut self, element: &Element<'_>) -> Read<BilledService> {
        let [name, kind] = self.empty(element, ["name", "type"])?;
        Ok(BilledService {
            name: self.required(element, name, text)?,
            kind: self.string(element, kind)?,
        })
    }

    fn read_cost(&mut self, element: &Element<'_>, billing: &mut Billing) -> Read<()> {
        while let Some(child) = self.xml.child()? {
            match child.key() {
                b"costclass" => {
                    let [class] = self.empty(&child, ["type"])?;
                    let class = self.parse(&child, class, one_of(COST_CLASSES))?;
                    let class = class.unwrap_or("Standard").to_owned();
                    self.once(&mut billing.cost_class, class, &child)?;
                }
                b"costamount" => {
                    let [amount, units] = self.empty(&child, ["amount", "units"])?;
                    let amount = self.required(&child, amount, text)?;
                    self.once(&mut billing.cost_amount, amount, &child)?;
                    billing.cost_units = self.string(&child, units)?;
                }
                b"customcost" => self.read_custom_cost(&child, &mut billing.custom_cost)?,
                _ => return Err(self.unknown(&child, element)),
            }
        }
        Ok(())
    }

    fn read_custom_cost(&mut self, element: &Element<'_>, all: &mut Vec<Parameter>) -> Read<()> {
        while let Some(child) = self.xml.child()? {
            if child.key() != b"customparameter" {
                return Err(self.unknown(&child, element));
            }
            if all.len() == MAX_CUSTOM_PARAMETERS {
                let details = format_args!(
                    "CustomParameter occurs more often than the limit of {MAX_CUSTOM_PARAMETERS}"
                );
                return Err(self.refuse(ErrorCode::LimitExceeded, &child, details));
            }
            let [name, value] = self.empty(&child, ["name", "value"])?;
            all.push(Parameter {
                name: self.required(&child, name, text)?,
                value: self.string(&child, value)?.unwrap_or_default(),
            });
        }
        Ok(())
    }
}
