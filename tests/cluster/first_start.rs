//! Topics and tables: made once, and taken as they are found.

use mmsc_loadtest::Stage;
use rdkafka::{
    admin::{AdminClient, AdminOptions, NewTopic, TopicReplication},
    producer::{BaseProducer, Producer},
};

use crate::{
    deployment::{Deployment, on_cluster},
    harness::{Node, PATIENCE, Server},
    services::{self, count, database, kafka, settings, topic},
    support::*,
};

fn partitions(server: &Server) -> [usize; 2] {
    let producer: BaseProducer = kafka().create().unwrap();
    ["events", "jobs"].map(|queue| {
        let metadata = producer
            .client()
            .fetch_metadata(Some(&topic(server, queue)), PATIENCE);
        metadata.unwrap().topics()[0].partitions().len()
    })
}

#[tokio::test]
async fn nine_processes_that_start_at_once_create_everything_once() {
    let _services = services::share().await;
    let cluster = Deployment::start(on_cluster().set("cluster.partitions", 3), 3).await;
    let front = &cluster.front;
    front.accept(&campaign(0..300)).await;
    assert_eq!(front.settle().await.reached(Stage::Reported), 300);

    assert_eq!(partitions(front), [3, 3]);
    assert_eq!(count(&database(front).await, "mmsc_migrations").await, 3);
    let log: String = cluster.nodes().map(Node::log).collect();
    assert_eq!(log.matches("migrating the tables").count(), 3, "{log}");
    assert!(!log.contains("ERROR"), "{log}");
}

#[tokio::test]
async fn topics_that_exist_keep_their_partitions() {
    let _services = services::share().await;
    let mut server = on_cluster().prepare().await;
    let admin: AdminClient<_> = kafka().create().unwrap();
    for (queue, partitions) in [("events", 5), ("jobs", 1)] {
        let name = topic(&server, queue);
        let new = NewTopic::new(&name, partitions, TopicReplication::Fixed(1));
        let created = admin.create_topics([&new], &AdminOptions::new()).await;
        assert_eq!(created.unwrap(), [Ok(name.clone())]);
    }
    server.start().await;
    for index in 0..40 {
        server.accept(&message_to(index)).await;
    }
    server.accept(&campaign(40..400)).await;
    assert_eq!(server.settle().await.reached(Stage::Reported), 400);
    assert_eq!(partitions(&server), [5, 1]);
}

#[tokio::test]
async fn tables_of_a_newer_release_are_refused() {
    let _services = services::share().await;
    let mut server = on_cluster().start().await;
    assert!(server.terminate().await.success());
    let database = database(&server).await;
    let upgrade = "INSERT INTO mmsc_migrations (version) VALUES (999)";
    database.batch_execute(upgrade).await.unwrap();

    server.spawn();
    assert_eq!(server.process().wait().await.code(), Some(1));
    let log = server.process().log();
    assert_contains(&log, "PostgreSQL");
    assert_contains(&log, "999");
}

#[tokio::test]
async fn a_migration_may_take_longer_than_a_call() {
    let _services = services::share().await;
    let mut server = on_cluster().prepare().await;
    let (database, schema) = (database(&server).await, settings(&server).postgres_schema);
    let slow = format!(
        "CREATE SCHEMA {};
        CREATE TABLE mmsc_migrations (version int PRIMARY KEY);
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM pg_sleep(5.5);
            RETURN NEW;
        END $$;
        CREATE TRIGGER slow BEFORE INSERT ON mmsc_migrations
            FOR EACH ROW WHEN (NEW.version = 1) EXECUTE FUNCTION dawdle()",
        schema.unwrap()
    );
    database.batch_execute(&slow).await.unwrap();
    server.spawn();
    server.wait_until_ready().await;
    assert_eq!(count(&database, "mmsc_migrations").await, 3);
}
