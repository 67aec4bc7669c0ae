-- Every table has the same columns: keys and values mean nothing to the database.
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY[
        'messages', 'fingerprints', 'address_pages', 'expansions', 'batches', 'tallies',
        'timers', 'waiting', 'claims', 'receipts', 'link_rates', 'set_aside', 'content_marks'
    ] LOOP
        -- Rows come and go all the time, so vacuum starts early and updates find room in their page.
        EXECUTE format(
            'CREATE TABLE %I (key bytea PRIMARY KEY, version bigint NOT NULL, expires_at bigint, value bytea NOT NULL)
             WITH (fillfactor = 80, autovacuum_vacuum_scale_factor = 0.05)',
            'mmsc_' || name);
    END LOOP;
END
$$;

CREATE INDEX ON mmsc_fingerprints (expires_at);
CREATE INDEX ON mmsc_receipts (expires_at);

-- One commit as one statement, so that a client that stalls holds no lock.
--
-- The row arrays are cut into runs, each one action on one table. A run that must
-- touch all of its rows and does not raises MM409 with the table's name.
CREATE FUNCTION mmsc_commit(
    run_actions text[], run_tables text[], run_ends int[],
    keys bytea[], versions bigint[], expiries bigint[], contents bytea[], now bigint
) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    upsert CONSTANT text := 'INSERT INTO %I AS t SELECT * FROM unnest($1, $2, $3, $4) ON CONFLICT (key) DO UPDATE
        SET version = excluded.version, expires_at = excluded.expires_at, value = excluded.value';
    first int := 1;
    last int;
    touched bigint;
BEGIN
    FOR run IN 1 .. cardinality(run_ends) LOOP
        last := run_ends[run];
        EXECUTE format(
            CASE run_actions[run]
                WHEN 'check' THEN 'SELECT FROM %I t JOIN unnest($1, $2) AS c (key, version) USING (key, version)
                    WHERE t.expires_at IS NULL OR t.expires_at > $5 ORDER BY t.key FOR UPDATE OF t'
                WHEN 'create' THEN upsert || ' WHERE t.expires_at <= $5'
                WHEN 'put' THEN upsert
                WHEN 'delete' THEN 'DELETE FROM %I WHERE key = ANY ($1)'
            END,
            'mmsc_' || run_tables[run])
        USING keys[first:last], versions[first:last], expiries[first:last], contents[first:last], now;
        GET DIAGNOSTICS touched = ROW_COUNT;
        IF run_actions[run] IN ('check', 'create') AND touched <> last - first + 1 THEN
            RAISE EXCEPTION '%', run_tables[run] USING ERRCODE = 'MM409';
        END IF;
        first := last + 1;
    END LOOP;
END
$$;
