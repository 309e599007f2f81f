//! The reports of `--print` and `--check`.

use ibis_settings::{Need, Setting, Survey};
use serde_json::{Map, Value, json};

use crate::show::printable;

const JSON_VERSION: u32 = 1;

pub fn settings_text(survey: &Survey) -> String {
    let is_together = |a: &Need, b: &Need| (a.role, &a.file) == (b.role, &b.file);
    let block = |needs: &[Need]| {
        let (role, file) = (needs[0].role.title(), printable(&needs[0].file));
        let heading = match needs[0].setting {
            Setting::Line { .. } => format!("# {role}: at the end of {file}\n"),
            _ => format!("<!-- {role}: in {} -->\n", escaped(&file)),
        };
        heading + &String::from_iter(needs.iter().map(|need| written(&need.setting)))
    };
    Vec::from_iter(survey.needs.chunk_by(is_together).map(block)).join("\n")
}

fn written(setting: &Setting) -> String {
    match setting {
        Setting::Line { line, .. } => format!("{line}\n"),
        Setting::Property { name, value, .. } => format!(
            "<property>\n  <name>{name}</name>\n  <value>{}</value>\n</property>\n",
            escaped(value)
        ),
        Setting::Class { name, class } => {
            format!("<property>\n  <name>{name}</name>\n  <value>{class}</value>\n</property>\n")
        }
    }
}

/// For XML, and for the terminal that shows it.
fn escaped(text: &str) -> String {
    let escape = |c: char| match c.is_control() || "&<>".contains(c) {
        true => format!("&#{};", u32::from(c)),
        false => c.into(),
    };
    text.chars().map(escape).collect()
}

pub fn settings_json(survey: &Survey, jar: &str) -> Value {
    let role = |needs: &[Need]| {
        let (lines, properties): (Vec<_>, Vec<_>) = needs
            .iter()
            .partition(|need| matches!(need.setting, Setting::Line { .. }));
        let [lines, properties] =
            [lines, properties].map(|needs| Value::from_iter(needs.into_iter().map(need_json)));
        let settings = json!({ "lines": lines, "properties": properties });
        (needs[0].role.name().to_owned(), settings)
    };
    let roles = Map::from_iter(survey.needs.chunk_by(|a, b| a.role == b.role).map(role));
    json!({ "version": JSON_VERSION, "jar": jar, "roles": roles, "warnings": survey.warnings })
}

fn need_json(need: &Need) -> Value {
    match &need.setting {
        Setting::Line { variable, line } => {
            json!({ "file": need.file, "variable": variable, "line": line })
        }
        Setting::Property { name, value, class } => {
            json!({ "file": need.file, "name": name, "value": value, "class": class })
        }
        Setting::Class { name, class } => {
            json!({ "file": need.file, "name": name, "value": class, "class": class })
        }
    }
}

pub fn drift_text(survey: &Survey) -> String {
    let entry = |need: &Need| {
        let (role, drift) = (need.role.title(), need.drift.as_ref()?);
        Some(format!("{role}: {drift}\n  fix: {}\n", need.remedy()))
    };
    match String::from_iter(survey.needs.iter().filter_map(entry)) {
        text if text.is_empty() => "IBIS is enabled; nothing has drifted.\n".into(),
        text => text,
    }
}

pub fn drift_json(survey: &Survey) -> Value {
    let entry = |need: &Need| {
        let mut entry = need_json(need);
        entry["problem"] = need.drift.clone()?.into();
        entry["role"] = need.role.name().into();
        entry["fix"] = need.remedy().into();
        Some(entry)
    };
    let drift = Value::from_iter(survey.needs.iter().filter_map(entry));
    json!({ "version": JSON_VERSION, "drift": drift, "warnings": survey.warnings })
}
