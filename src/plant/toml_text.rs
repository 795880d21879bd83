//! Users' text as pieces of a TOML file.

pub fn quoted(text: &str) -> String {
    toml_edit::Value::from(text).to_string()
}

pub fn key(text: &str) -> String {
    toml_edit::Key::new(text).to_string()
}

pub fn list(items: &[impl AsRef<str>]) -> String {
    let items: Vec<String> = items.iter().map(|item| quoted(item.as_ref())).collect();
    format!("[{}]", items.join(", "))
}

pub fn comment(text: &str) -> String {
    text.replace(char::is_control, " ")
}
