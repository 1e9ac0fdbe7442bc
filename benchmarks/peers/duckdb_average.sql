-- The load-weighted average: the highest revision of each fact, bus loads scaled to their EDC's meters, then de-rated.
-- It favours the peer: numbers are doubles, nothing is validated, and every restatement is taken as admitted.

CREATE TABLE registry AS
SELECT row_number() OVER ()::INTEGER AS entry, *
FROM read_json(getvariable('folder') || '/registry.jsonl', format = 'newline_delimited', columns = {
    type: 'VARCHAR', id: 'VARCHAR', kind: 'VARCHAR', edc: 'VARCHAR', fully_metered: 'BOOLEAN',
    kv500: 'BOOLEAN', party: 'VARCHAR', counterparty: 'VARCHAR'});

CREATE TABLE readings AS
WITH events AS (
    SELECT
        CASE type WHEN 'bus_energy' THEN 'pnode' WHEN 'meter_reading' THEN 'meter' ELSE 'edc' END AS type,
        coalesce(pnode, meter, edc) AS id,
        (epoch(start) / 3600)::INTEGER AS first_hour,
        coalesce(revision, 1) AS revision,
        coalesce(mwh, factor) AS list
    FROM read_json(getvariable('folder') || '/readings.jsonl', format = 'newline_delimited', columns = {
        type: 'VARCHAR', pnode: 'VARCHAR', meter: 'VARCHAR', edc: 'VARCHAR', start: 'TIMESTAMP',
        revision: 'INTEGER', mwh: 'DOUBLE[]', factor: 'DOUBLE[]'})
    WHERE type IN ('bus_energy', 'meter_reading', 'loss_factor')
), hours AS (
    SELECT entry, first_hour + generate_subscripts(list, 1) - 1 AS hour, revision, unnest(list) AS value
    FROM events JOIN registry USING (type, id)
)
SELECT entry, hour::INTEGER AS hour, arg_max(value, revision) AS value FROM hours GROUP BY ALL;

CREATE TABLE price_rows AS
SELECT entry, (epoch(datetime_beginning_utc) / 3600)::INTEGER AS hour, total_lmp_rt AS price, version_nbr AS version
FROM read_csv(getvariable('folder') || '/rt_hrl_lmps.csv', header = true, auto_detect = false,
    timestampformat = '%m/%d/%Y %I:%M:%S %p', columns = {
    datetime_beginning_utc: 'TIMESTAMP', datetime_beginning_ept: 'VARCHAR', pnode_id: 'BIGINT', pnode_name: 'VARCHAR',
    voltage: 'VARCHAR', equipment: 'VARCHAR', type: 'VARCHAR', zone: 'VARCHAR', system_energy_price_rt: 'DOUBLE',
    total_lmp_rt: 'DOUBLE', congestion_price_rt: 'DOUBLE', marginal_loss_price_rt: 'DOUBLE',
    row_is_current: 'BOOLEAN', version_nbr: 'INTEGER'})
JOIN (SELECT entry, id::BIGINT AS pnode_id FROM registry WHERE type = 'pnode' AND kind = 'load') USING (pnode_id);

-- Few prices are restated, so looking those up is cheaper than grouping all the rows.
WITH restated AS (
    SELECT entry, hour, max(version) AS highest FROM price_rows WHERE version > 1 GROUP BY ALL
), prices AS (
    SELECT entry, hour, price FROM price_rows LEFT JOIN restated USING (entry, hour)
    WHERE highest IS NULL OR version = highest
), estimated AS (
    SELECT edc, hour, count(*) AS buses, sum(value) AS mwh, sum(value * price) AS cost
    FROM readings JOIN prices USING (entry, hour) JOIN registry USING (entry)
    GROUP BY ALL
), sides AS (
    SELECT entry, party AS edc, 1 AS sign FROM registry
    WHERE kind = 'internal_tie' OR (kind = 'external_tie' AND NOT kv500)
    UNION ALL
    SELECT entry, counterparty, CASE kind WHEN 'generator' THEN 1 ELSE -1 END FROM registry
    WHERE type = 'meter' AND kind IN ('internal_tie', 'generator') AND NOT kv500
), metered AS (
    SELECT edc, hour, sum(sign * value) AS mwh
    FROM readings JOIN sides USING (entry) JOIN (SELECT edc, count(*) AS meters FROM sides GROUP BY ALL) USING (edc)
    WHERE edc IN (SELECT id FROM registry WHERE type = 'edc' AND fully_metered)
    GROUP BY edc, hour, meters HAVING count(*) = meters
), factors AS (
    SELECT id AS edc, hour, value AS factor FROM readings JOIN registry USING (entry) WHERE type = 'edc'
), weighted AS (
    SELECT buses, estimated.mwh, cost,
        coalesce(metered.mwh / nullif(estimated.mwh, 0), 1) * (1 - coalesce(factor, 0)) AS weight
    FROM estimated LEFT JOIN metered USING (edc, hour) LEFT JOIN factors USING (edc, hour)
)
SELECT sum(buses), sum(cost * weight) / sum(mwh * weight) FROM weighted;
