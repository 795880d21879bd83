//! AutomationML (CAEX 2.15 and 3.0) as a plant file.

pub mod caex;
mod container;
pub mod read;
pub mod write;

use crate::input::source::extension;
use std::path::Path;

const ROLES: &str = "ForteContractsRoleClassLib";
const INTERFACES: &str = "ForteContractsInterfaceClassLib";

pub fn is_automationml(path: &Path) -> bool {
    matches!(extension(path).as_str(), "aml" | "amlx" | "caex")
}
