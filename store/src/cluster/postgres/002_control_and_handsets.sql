DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY[
        'lists', 'list_uses', 'opt_outs', 'subscribers', 'notices', 'allowances',
        'used_replies', 'mailboxes', 'mailbox_items'
    ] LOOP
        EXECUTE format('CREATE TABLE %I (LIKE mmsc_messages INCLUDING INDEXES)
            WITH (fillfactor = 80, autovacuum_vacuum_scale_factor = 0.05)', 'mmsc_' || name);
    END LOOP;
END
$$;

CREATE INDEX ON mmsc_notices (expires_at);
CREATE INDEX ON mmsc_allowances (expires_at);
CREATE INDEX ON mmsc_used_replies (expires_at);
CREATE INDEX ON mmsc_mailboxes (expires_at);
CREATE INDEX ON mmsc_mailbox_items (expires_at);
