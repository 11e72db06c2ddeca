//! The `wayside` command, as staff run it.

use std::process::Command;

use serde_json::{Value, json};
use wayside::api::Api;

use super::{
    System,
    process::{WAYSIDE, command, run},
};

impl System {
    /// A token that needs a second person's approval. `roles` has commas between them.
    pub fn token_of(&self, name: &str, roles: &str) -> String {
        let mut token =
            self.wayside(&["token", "--subject", name, "--roles", roles], wayside::postgres::OWNER);
        run(&mut token).unwrap().trim().into()
    }

    pub fn person(&self, name: &str, roles: &str) -> Api {
        Api::new(&self.url(), &self.token_of(name, roles)).unwrap()
    }

    /// Adds a local account, and returns its password.
    pub async fn account(&self, name: &str, roles: &str) -> String {
        let user = self
            .api
            .post(&["users"], &json!({ "name": name, "roles": Vec::from_iter(roles.split(',')) }))
            .await;
        user.unwrap()["password"].as_str().unwrap().into()
    }

    /// In the system's folder. `line` is split at its spaces.
    pub fn staff(&self, line: &str) -> Command {
        let mut command = command(WAYSIDE, line.split(' '));
        command.env("WAYSIDE_URL", self.url()).env("WAYSIDE_TOKEN", &self.token);
        command.current_dir(self.folder.path());
        command
    }

    /// What it prints. It must succeed.
    pub fn print(&self, line: &str) -> String {
        run(&mut self.staff(line)).unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    pub fn ask(&self, line: &str) -> Value {
        serde_json::from_str(&self.print(&format!("{line} --json"))).unwrap()
    }

    #[track_caller]
    pub fn refuses(&self, line: &str, cause: &str) {
        let error = run(&mut self.staff(line)).expect_err(line);
        assert!(error.contains(cause), "{line}: {error}");
    }
}
