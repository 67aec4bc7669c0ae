//! Data folders that earlier releases wrote.

use crate::formats;

#[tokio::test]
async fn every_earlier_folder_is_opened_and_its_messages_are_finished() {
    for root in formats::unpack_all("-folder.tar.gz") {
        let server = formats::on_folder(root.path()).prepare().await;
        formats::finish(server, root.path()).await;
    }
}
