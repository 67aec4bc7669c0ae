//! Every route under `/api/v1/`.
//!
//! A GET is for both tokens and a change for the full one, unless its row says otherwise.

use std::sync::LazyLock;

use crate::{
    abandoned_reports, audit, backup, caller, links, lists, messages, openapi, opt_outs, overview,
    preview, recipients,
    route::{
        Content::{File, Json},
        QueryParameter, Route,
    },
    search, set_aside, subscribers,
};

pub(crate) static ROUTES: LazyLock<Vec<Route>> = LazyLock::new(|| {
    let groups = [
        of_server(),
        of_health(),
        of_messages(),
        of_steering(),
        of_lists(),
        of_opt_outs(),
        of_subscribers(),
    ];
    groups.into_iter().flatten().collect()
});

fn of_server() -> Vec<Route> {
    vec![
        Route::get("openapi.json", |call| Box::pin(openapi::get(call)))
            .summary("Describes this API")
            .gives(Json("OpenApi"))
            .also_for_vasps(),
        Route::get("whoami", |call| Box::pin(caller::whoami(call)))
            .summary("Says whose the credentials are")
            .gives(Json("Caller"))
            .also_for_vasps(),
        Route::get("vasps", |call| Box::pin(caller::vasps(call)))
            .summary("Lists the VASPs that the caller reaches")
            .gives(Json("Vasps"))
            .also_for_vasps(),
        Route::get("backup", |call| Box::pin(backup::get(call)))
            .summary("Streams a backup of the embedded store")
            .gives(File(backup::MEDIA_TYPE))
            .for_full_token()
            .audited("backup"),
        Route::get("audit", |call| Box::pin(audit::list(call)))
            .summary("Lists the changes that were asked for, newest first")
            .paged()
            .gives(Json("AuditLog")),
    ]
}

fn of_health() -> Vec<Route> {
    vec![
        Route::get("overview", |call| Box::pin(overview::get(call)))
            .summary("Names what is wrong, and gives ten minutes of rates and backlog")
            .gives(Json("Overview")),
        Route::get("links", |call| Box::pin(links::get_all(call)))
            .summary("Describes every link and callback")
            .gives(Json("Links")),
        Route::get("links/{name}", |call| Box::pin(links::get(call)))
            .summary("Describes a link")
            .gives(Json("Link")),
        Route::post("links/{name}/suspend", "link.suspend", |call| {
            Box::pin(links::set_suspended(call, true))
        })
        .summary("Stops sending on a link")
        .gives(Json("Link")),
        Route::post("links/{name}/resume", "link.resume", |call| {
            Box::pin(links::set_suspended(call, false))
        })
        .summary("Sends on a suspended link again")
        .gives(Json("Link")),
        Route::post("reload", "reload", |call| {
            Box::pin(crate::reload::post(call))
        })
        .summary("Reads the configuration again, in every process")
        .gives(Json("Reloaded")),
        Route::get("abandoned-reports", |call| {
            Box::pin(abandoned_reports::get_all(call))
        })
        .summary("Lists the messages with reports whose retries ran out")
        .paged()
        .gives(Json("AbandonedReports")),
        Route::post("abandoned-reports/retry", "reports.retry", |call| {
            Box::pin(abandoned_reports::retry_all(call))
        })
        .summary("Tries all abandoned reports again")
        .gives(Json("Retried")),
        Route::post("abandoned-reports/{id}/retry", "reports.retry", |call| {
            Box::pin(abandoned_reports::retry(call))
        })
        .summary("Tries a message's abandoned reports again")
        .gives(Json("Retried")),
        Route::get("set-aside", |call| Box::pin(set_aside::get_all(call)))
            .summary("Lists the records of the queue that could not be read")
            .paged()
            .gives(Json("SetAsideRecords")),
        Route::post("set-aside/{id}/retry", "set_aside.retry", |call| {
            Box::pin(set_aside::retry(call))
        })
        .summary("Gives a record back to its queue, if it can be read now")
        .gives(Json("Retried")),
        Route::delete("set-aside/{id}", "set_aside.delete", |call| {
            Box::pin(set_aside::delete(call))
        })
        .summary("Discards a record"),
    ]
}

fn of_messages() -> Vec<Route> {
    let status = [QueryParameter::Text(
        "status",
        "Only those with this status",
    )];
    let routes = [
        Route::get("messages", |call| Box::pin(search::list(call)))
            .summary("Finds messages, newest first")
            .query(&search::FILTERS)
            .paged()
            .gives(Json("Messages")),
        Route::get("messages/{id}", |call| Box::pin(messages::get(call)))
            .summary("Describes a message, and counts its recipients")
            .gives(Json("Message")),
        Route::get("messages/{id}/recipients", |call| {
            Box::pin(recipients::list(call))
        })
        .summary("Lists a message's recipients, in the order of their addresses")
        .query(&status)
        .paged()
        .gives(Json("Recipients")),
        Route::get("messages/{id}/recipients.csv", |call| {
            Box::pin(recipients::export(call))
        })
        .summary("Exports them all")
        .query(&status)
        .gives(File("text/csv")),
        Route::get("messages/{id}/recipients/{address}", |call| {
            Box::pin(recipients::get(call))
        })
        .summary("Tells a recipient's history, and why it waits")
        .gives(Json("Recipient")),
        Route::get("messages/{id}/content", |call| {
            Box::pin(preview::describe(call))
        })
        .summary("Describes a message's parts and slides")
        .gives(Json("Content")),
        Route::get("messages/{id}/parts/{index}", |call| {
            Box::pin(preview::part(call))
        })
        .summary("Gives the bytes of a part")
        .gives(File("application/octet-stream")),
    ];
    routes.map(Route::also_for_vasps).into()
}

fn of_steering() -> Vec<Route> {
    vec![
        Route::post("messages/{id}/pause", "message.pause", |call| {
            Box::pin(messages::pause(call))
        })
        .summary("Holds back a message's notifications")
        .gives(Json("Message"))
        .also_for_vasps(),
        Route::post("messages/{id}/resume", "message.resume", |call| {
            Box::pin(messages::resume(call))
        })
        .summary("Ends a pause. A VASP can end only its own")
        .gives(Json("Message"))
        .also_for_vasps(),
        Route::post("messages/{id}/cancel", "message.cancel", |call| {
            Box::pin(messages::cancel(call))
        })
        .summary("Cancels a message for whoever does not have it yet")
        .gives(Json("Message"))
        .also_for_vasps(),
        Route::put("messages/{id}/pace", "message.pace", |call| {
            Box::pin(messages::put_pace(call))
        })
        .summary("Limits a message's notifications a second")
        .takes(Json("Pace"))
        .gives(Json("Message")),
        Route::delete("messages/{id}/pace", "message.unpace", |call| {
            Box::pin(messages::lift_pace(call))
        })
        .summary("Lifts that limit")
        .gives(Json("Message")),
    ]
}

fn of_lists() -> Vec<Route> {
    const LIST: &str = "vasps/{id}/lists/{name}";
    vec![
        Route::get("vasps/{id}/lists", |call| Box::pin(lists::get_all(call)))
            .summary("Describes a VASP's distribution lists")
            .gives(Json("Lists"))
            .also_for_vasps(),
        Route::get(LIST, |call| Box::pin(lists::get(call)))
            .summary("Describes a list")
            .gives(Json("List"))
            .also_for_vasps(),
        upload(Route::put(LIST, "list.put", |call| {
            Box::pin(lists::put(call))
        }))
        .summary("Makes or replaces a list, from a file")
        .gives(Json("ListUpload"))
        .also_for_vasps(),
        Route::delete(LIST, "list.delete", |call| Box::pin(lists::delete(call)))
            .summary("Deletes a list")
            .also_for_vasps(),
    ]
}

/// From one VASP, and from all.
fn of_opt_outs() -> Vec<Route> {
    let routes = |(all, one)| {
        [
            upload(Route::put(all, "opt_out.import", |call| {
                Box::pin(opt_outs::import(call))
            }))
            .summary("Adds the opt-outs in a file"),
            Route::get(one, |call| Box::pin(opt_outs::get(call)))
                .summary("Describes an opt-out")
                .gives(Json("OptOut")),
            Route::put(one, "opt_out.put", |call| Box::pin(opt_outs::put(call)))
                .summary("Records an opt-out")
                .gives(Json("OptOut")),
            Route::delete(one, "opt_out.delete", |call| {
                Box::pin(opt_outs::delete(call))
            })
            .summary("Ends an opt-out"),
        ]
    };
    let paths = [
        ("vasps/{id}/opt-outs", "vasps/{id}/opt-outs/{address}"),
        ("opt-outs", "opt-outs/{address}"),
    ];
    paths.into_iter().flat_map(routes).collect()
}

fn of_subscribers() -> Vec<Route> {
    const ONE: &str = "subscribers/{number}";
    vec![
        upload(Route::put("subscribers", "subscriber.import", |call| {
            Box::pin(subscribers::import(call))
        }))
        .summary("Adds or updates the subscribers in a file"),
        Route::get(ONE, |call| Box::pin(subscribers::get(call)))
            .summary("Says what is known of a subscriber")
            .gives(Json("Subscriber")),
        Route::delete(ONE, "subscriber.delete", |call| {
            Box::pin(subscribers::delete(call))
        })
        .summary("Forgets a subscriber"),
    ]
}

fn upload(route: Route) -> Route {
    let column = QueryParameter::Text("column", "The header or number of the column of addresses");
    route
        .query(&[column])
        .takes(File("text/csv"))
        .gives(Json("Upload"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_route_is_described_and_has_its_paths_to_itself() {
        for route in ROUTES.iter() {
            assert!(!route.summary.is_empty(), "{}", route.path);
            let path: Vec<_> = route.path.split('/').collect();
            let takes_it = |it: &&Route| it.method == route.method && it.read_path(&path).is_some();
            assert_eq!(ROUTES.iter().filter(takes_it).count(), 1, "{}", route.path);
        }
    }
}
