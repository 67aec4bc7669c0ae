//! What the content store does with the answers that only an S3 or a volume in trouble gives.

use std::{
    collections::BTreeSet,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
};

use mmsc_config::{Config, Environment};
use parking_lot::Mutex;

use super::*;

const KEYS_PER_PAGE: usize = 2;

fn objects(settings: &str) -> Objects {
    let text = format!(
        "server.secret = '0123456789abcdef'\n[cluster]\nkafka = 'unused:1'\npostgres = 'unused'\n{settings}"
    );
    let config = Config::from_text("test", &text, &Environment::new()).unwrap();
    Objects::new(&config.cluster.unwrap()).unwrap()
}

fn key(group: u64, number: u8) -> ContentKey {
    ContentKey {
        group,
        hash: [number; 32],
    }
}

async fn put(objects: &Objects, key: ContentKey) -> Result<()> {
    objects.put(key, vec!["part".into()]).await
}

#[derive(Default)]
struct Bucket {
    keys: BTreeSet<String>,
    /// A bulk delete refuses this one.
    locked: String,
    /// So many requests get 503 first.
    slow_downs: usize,
}

impl Bucket {
    fn answer(&mut self, method: &str, target: &str, body: &str) -> (u16, String) {
        if let Some(left) = self.slow_downs.checked_sub(1) {
            self.slow_downs = left;
            return (503, "<Error><Code>SlowDown</Code></Error>".into());
        }
        let target = target.replace("%2F", "/");
        let (path, query) = target.split_once('?').unwrap_or((&target, ""));
        let parameter = |name: &str| query.split('&').find_map(|pair| pair.strip_prefix(name));
        match (
            method,
            path.strip_prefix("/bucket/").filter(|key| !key.is_empty()),
        ) {
            ("PUT", Some(key)) => {
                self.keys.insert(key.into());
                (200, String::new())
            }
            ("GET", Some(key)) if self.keys.contains(key) => (200, "1".into()),
            ("GET", Some(_)) => (404, String::new()),
            ("GET", None) => {
                let prefix = parameter("prefix=").unwrap_or_default();
                let after = parameter("continuation-token=").unwrap_or_default();
                let is_delimited = parameter("delimiter=").is_some();
                (200, self.list(prefix, after, is_delimited))
            }
            _ => (200, self.delete(body)),
        }
    }

    fn list(&self, prefix: &str, after: &str, is_delimited: bool) -> String {
        let names = self.keys.iter().filter_map(|key| {
            let folder_end = key.strip_prefix(prefix)?.find('/').filter(|_| is_delimited);
            Some(folder_end.map_or(&key[..], |end| &key[..=prefix.len() + end]))
        });
        let names: BTreeSet<&str> = names.filter(|name| *name > after).collect();
        let page: Vec<&str> = names.iter().copied().take(KEYS_PER_PAGE).collect();
        let entry = |name: &&str| match name.ends_with('/') {
            true => format!("<CommonPrefixes><Prefix>{name}</Prefix></CommonPrefixes>"),
            false => format!(
                "<Contents><Key>{name}</Key><Size>1</Size>\
                 <LastModified>2026-01-01T00:00:00Z</LastModified></Contents>"
            ),
        };
        let mut text: String = page.iter().map(entry).collect();
        if let Some(last) = page.last().filter(|_| names.len() > page.len()) {
            text += &format!("<NextContinuationToken>{last}</NextContinuationToken>");
        }
        format!("<ListBucketResult>{text}</ListBucketResult>")
    }

    fn delete(&mut self, request: &str) -> String {
        let mut text = String::new();
        for rest in request.split("<Key>").skip(1) {
            let key = rest.split('<').next().unwrap();
            text += &if key == self.locked {
                format!(
                    "<Error><Key>{key}</Key><Code>AccessDenied</Code><Message>locked</Message></Error>"
                )
            } else {
                self.keys.remove(key);
                format!("<Deleted><Key>{key}</Key></Deleted>")
            };
        }
        format!("<DeleteResult>{text}</DeleteResult>")
    }
}

fn serve(mut stream: &TcpStream, bucket: &Mutex<Bucket>) {
    let mut input = BufReader::new(stream);
    let lines = input.by_ref().lines().map(Result::unwrap);
    let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    let length = head
        .iter()
        .find_map(|line| line.strip_prefix("content-length: "));
    let mut body = String::new();
    let length = length.map_or(0, |length| length.parse().unwrap());
    input.take(length).read_to_string(&mut body).unwrap();
    let request: Vec<&str> = head[0].split(' ').collect();
    let (status, body) = bucket.lock().answer(request[0], request[1], &body);
    let answer = format!(
        "HTTP/1.1 {status} -\r\nconnection: close\r\netag: \"1\"\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    stream.write_all(answer.as_bytes()).unwrap();
}

fn on_s3() -> (Objects, Arc<Mutex<Bucket>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let objects = objects(&format!(
        "content = 's3://bucket/root'\n[cluster.content_options]\naws_endpoint = 'http://{0}'\n\
         aws_endpoint_url_s3 = 'http://{0}'\naws_allow_http = 'true'\n\
         aws_access_key_id = 'test'\naws_secret_access_key = 'test'",
        listener.local_addr().unwrap()
    ));
    let bucket = Arc::new(Mutex::new(Bucket::default()));
    bucket.lock().keys.insert("root/format".into());
    let served = bucket.clone();
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            serve(&stream.unwrap(), &served);
        }
    });
    (objects, bucket)
}

#[tokio::test]
async fn a_sweep_reads_every_page_and_goes_on_past_an_object_that_stays() {
    let (objects, bucket) = on_s3();
    for (group, number) in (1..=5).flat_map(|group| (0..3).map(move |number| (group, number))) {
        put(&objects, key(group, number)).await.unwrap();
    }
    bucket.lock().locked = objects.path(key(1, 0)).to_string();
    let error = objects.drop_groups(5).await.unwrap_err();
    assert!(error.to_string().contains("AccessDenied"), "{error}");
    let left = [key(1, 0), key(5, 0), key(5, 1), key(5, 2)];
    let left = left.map(|key| objects.path(key).to_string());
    let left = left.into_iter().chain(["root/format".into()]).collect();
    assert_eq!(bucket.lock().keys, left);
}

#[tokio::test]
async fn a_write_outlasts_slow_downs_and_a_missing_bucket_is_no_missing_part() {
    let (objects, bucket) = on_s3();
    bucket.lock().slow_downs = 3;
    put(&objects, key(1, 0)).await.unwrap();
    assert_eq!(objects.get(key(1, 1)).await, Ok(None));
    bucket.lock().keys.clear();
    assert_eq!(objects.get(key(1, 0)).await, Err(objects.not_ours()));
}

#[tokio::test]
async fn a_volume_is_swept_of_drafts_and_takes_nothing_once_it_is_gone() {
    let parent = tempfile::tempdir().unwrap();
    let volume = parent.path().join("volume");
    let objects = objects(&format!("content = 'file://{}'", volume.display()));
    let marker = objects.marker();
    objects.write(&marker, vec!["1".into()]).await.unwrap();
    put(&objects, key(1, 0)).await.unwrap();
    put(&objects, key(2, 0)).await.unwrap();
    std::fs::write(format!("/{}#1", objects.path(key(1, 1))), "pa").unwrap();
    assert_eq!(objects.drop_groups(2).await, Ok(1));
    assert!(!volume.join("1").exists());

    std::fs::rename(&volume, parent.path().join("unmounted")).unwrap();
    assert_eq!(objects.get(key(2, 0)).await, Err(objects.not_ours()));
    assert_eq!(put(&objects, key(2, 1)).await, Err(objects.not_ours()));
}
