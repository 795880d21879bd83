-- A journal of format 2, from a run of the sorting line with a broker. Never edit it: a new format gets a new file.
PRAGMA application_id = 1178815052;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE batches (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, clock INTEGER, sequence INTEGER, lines TEXT NOT NULL);
INSERT INTO "batches" VALUES(1,1797826610337997,1024,1,'{"event":"ready","listen":"127.0.0.1:61550","dashboard":"http://127.0.0.1:8061/","time":"2026-12-21T04:16:50.337997Z"}
{"event":"device","device":"bs","state":"up","time":"2026-12-21T04:16:50.337997Z"}
{"event":"device","device":"ec","state":"up","time":"2026-12-21T04:16:50.337997Z"}
{"event":"device","device":"cp","state":"up","time":"2026-12-21T04:16:50.337997Z"}
');
INSERT INTO "batches" VALUES(2,1797826612576503,3263,NULL,'{"event":"sample","contract":"sorting","component":"CP","cycle":1,"value":1578.592,"threshold":1624.929,"violated":false,"time":"2026-12-21T04:16:52.576503Z"}
');
INSERT INTO "batches" VALUES(3,1797826612655468,3342,NULL,'{"event":"sample","contract":"sorting","component":"BS","cycle":1,"value":60.34,"threshold":60.407,"violated":false,"time":"2026-12-21T04:16:52.655468Z"}
');
INSERT INTO "batches" VALUES(4,1797826612703764,3390,5,'{"event":"sample","contract":"sorting","component":"EC","cycle":1,"value":33.606,"threshold":34.662,"violated":false,"time":"2026-12-21T04:16:52.703764Z"}
{"event":"verdict","contract":"sorting","cycle":1,"verdict":"met","total":1675.082,"range":[1670.332,1681.569],"limit":1730.0,"culprits":[],"uncovered":{"BS -> EC":0.3,"CP -> BS":0.799},"uncertainty":5.641,"time":"2026-12-21T04:16:52.703764Z"}
');
INSERT INTO "batches" VALUES(5,1797826614536530,5223,NULL,'{"event":"sample","contract":"sorting","component":"CP","cycle":2,"value":1538.28,"threshold":1624.929,"violated":false,"time":"2026-12-21T04:16:54.536530Z"}
');
INSERT INTO "batches" VALUES(6,1797826614595933,5282,NULL,'{"event":"sample","contract":"sorting","component":"BS","cycle":2,"value":60.135,"threshold":60.407,"violated":false,"time":"2026-12-21T04:16:54.595933Z"}
');
INSERT INTO "batches" VALUES(7,1797826614633059,5319,6,'{"event":"overdue","contract":"sorting","component":"EC","cycle":2,"elapsed":36.806,"threshold":34.662,"time":"2026-12-21T04:16:54.633059Z"}
');
INSERT INTO "batches" VALUES(8,1797826614812768,5500,7,'{"event":"verdict","contract":"sorting","cycle":2,"verdict":"violated","at_least":1812.516,"limit":1730.0,"culprits":["EC"],"unfinished":[{"component":"EC","elapsed":215.989}],"uncovered":{"BS -> EC":0.729,"CP -> BS":0.376},"last_seen":"ec/RES/Line.FromBS.IND","time":"2026-12-21T04:16:54.812768Z"}
');
INSERT INTO "batches" VALUES(9,1797826614897529,5584,NULL,'{"event":"sample","contract":"sorting","component":"EC","cycle":2,"value":300.497,"threshold":34.662,"violated":true,"time":"2026-12-21T04:16:54.897529Z"}
');
INSERT INTO "batches" VALUES(10,1797826616599662,7287,NULL,'{"event":"sample","contract":"sorting","component":"CP","cycle":3,"value":1601.335,"threshold":1624.929,"violated":false,"time":"2026-12-21T04:16:56.599662Z"}
');
INSERT INTO "batches" VALUES(11,1797826616662085,7349,NULL,'{"event":"sample","contract":"sorting","component":"BS","cycle":3,"value":60.292,"threshold":60.407,"violated":false,"time":"2026-12-21T04:16:56.662085Z"}
');
INSERT INTO "batches" VALUES(12,1797826616695949,7383,9,'{"event":"overdue","contract":"sorting","component":"EC","cycle":3,"elapsed":36.032,"threshold":34.662,"time":"2026-12-21T04:16:56.695949Z"}
');
INSERT INTO "batches" VALUES(13,1797826616762883,7449,10,'{"event":"verdict","contract":"sorting","cycle":3,"verdict":"violated","at_least":1760.944,"limit":1730.0,"culprits":["EC"],"unfinished":[{"component":"EC","elapsed":100.331}],"uncovered":{"BS -> EC":0.0,"CP -> BS":2.165},"last_seen":"ec/RES/Line.FromBS.IND","time":"2026-12-21T04:16:56.762883Z"}
{"event":"action","contract":"sorting","level":"EC","action":"trigger Line.Purge.CU on ec","outcome":"started","detail":"","time":"2026-12-21T04:16:56.762883Z"}
');
INSERT INTO "batches" VALUES(14,1797826616775545,7462,13,'{"event":"action","contract":"sorting","level":"EC","action":"trigger Line.Purge.CU on ec","outcome":"done","detail":"Line.Purge.CU was accepted","time":"2026-12-21T04:16:56.775545Z"}
');
INSERT INTO "batches" VALUES(15,1797826616964001,7651,NULL,'{"event":"sample","contract":"sorting","component":"EC","cycle":3,"value":303.612,"threshold":34.662,"violated":true,"time":"2026-12-21T04:16:56.964001Z"}
');
INSERT INTO "batches" VALUES(16,1797826618506805,9193,NULL,'{"event":"sample","contract":"sorting","component":"CP","cycle":4,"value":1503.185,"threshold":1624.929,"violated":false,"time":"2026-12-21T04:16:58.506805Z"}
');
INSERT INTO "batches" VALUES(17,1797826618566382,9253,NULL,'{"event":"sample","contract":"sorting","component":"BS","cycle":4,"value":62.399,"threshold":60.407,"violated":true,"time":"2026-12-21T04:16:58.566382Z"}
');
INSERT INTO "batches" VALUES(18,1797826618603958,9290,14,'{"event":"overdue","contract":"sorting","component":"EC","cycle":4,"elapsed":36.715,"threshold":34.662,"time":"2026-12-21T04:16:58.603958Z"}
');
INSERT INTO "batches" VALUES(19,1797826618798853,9485,15,'{"event":"verdict","contract":"sorting","cycle":4,"verdict":"violated","at_least":1794.627,"limit":1730.0,"culprits":["EC","BS"],"unfinished":[{"component":"EC","elapsed":232.781}],"uncovered":{"BS -> EC":0.763,"CP -> BS":0.333},"last_seen":"ec/RES/Line.FromBS.IND","time":"2026-12-21T04:16:58.798853Z"}
');
INSERT INTO "batches" VALUES(20,1797826618868369,9555,NULL,'{"event":"sample","contract":"sorting","component":"EC","cycle":4,"value":302.262,"threshold":34.662,"violated":true,"time":"2026-12-21T04:16:58.868369Z"}
');
INSERT INTO "batches" VALUES(21,1797826620584229,11270,NULL,'{"event":"sample","contract":"sorting","component":"CP","cycle":5,"value":1587.177,"threshold":1624.929,"violated":false,"time":"2026-12-21T04:17:00.584229Z"}
');
INSERT INTO "batches" VALUES(22,1797826620644833,11331,17,'{"event":"overdue","contract":"sorting","component":"BS","cycle":5,"elapsed":60.882,"threshold":60.407,"time":"2026-12-21T04:17:00.644833Z"}
');
INSERT INTO "batches" VALUES(23,1797826620653559,11340,NULL,'{"event":"sample","contract":"sorting","component":"BS","cycle":5,"value":61.862,"threshold":60.407,"violated":true,"time":"2026-12-21T04:17:00.653559Z"}
');
INSERT INTO "batches" VALUES(24,1797826620682875,11369,18,'{"event":"overdue","contract":"sorting","component":"EC","cycle":5,"elapsed":36.057,"threshold":34.662,"time":"2026-12-21T04:17:00.682875Z"}
');
INSERT INTO "batches" VALUES(25,1797826620804215,11491,19,'{"event":"verdict","contract":"sorting","cycle":5,"verdict":"violated","at_least":1801.168,"limit":1730.0,"culprits":["EC","BS"],"unfinished":[{"component":"EC","elapsed":154.03}],"uncovered":{"BS -> EC":0.207,"CP -> BS":1.229},"last_seen":"ec/RES/Line.FromBS.IND","time":"2026-12-21T04:17:00.804215Z"}
{"event":"action","contract":"sorting","level":"sorting","action":"enter mode slow","outcome":"started","detail":"","time":"2026-12-21T04:17:00.804215Z"}
');
INSERT INTO "batches" VALUES(26,1797826620844099,11531,22,'{"event":"action","contract":"sorting","level":"sorting","action":"enter mode slow","outcome":"done","detail":"Line.Motor.IN reads 2, Line.Motor.REQ was accepted","time":"2026-12-21T04:17:00.844099Z"}
');
INSERT INTO "batches" VALUES(27,1797826620853237,11541,23,'{"event":"assumption","contract":"sorting","state":"mode","mode":"slow","detail":"the limit is 2420 ms","time":"2026-12-21T04:17:00.853237Z"}
');
INSERT INTO "batches" VALUES(28,1797826622778713,13465,NULL,'{"event":"sample","contract":"sorting","component":"CP","cycle":6,"value":1778.383,"threshold":1949.945,"violated":false,"time":"2026-12-21T04:17:02.778713Z"}
');
INSERT INTO "batches" VALUES(29,1797826622838185,13524,NULL,'{"event":"sample","contract":"sorting","component":"BS","cycle":6,"value":61.479,"threshold":60.409,"violated":true,"time":"2026-12-21T04:17:02.838185Z"}
');
INSERT INTO "batches" VALUES(30,1797826623137993,13824,24,'{"event":"sample","contract":"sorting","component":"EC","cycle":6,"value":300.527,"threshold":383.804,"violated":false,"time":"2026-12-21T04:17:03.137993Z"}
{"event":"verdict","contract":"sorting","cycle":6,"verdict":"absorbed","total":2141.608,"range":[2136.799,2149.786],"limit":2420.0,"mode":"slow","culprits":["BS"],"absorbed_by":["sorting"],"uncovered":{"BS -> EC":0.773,"CP -> BS":0.814},"uncertainty":7.782,"time":"2026-12-21T04:17:03.137993Z"}
');
INSERT INTO "batches" VALUES(31,1797826624885352,15573,NULL,'{"event":"sample","contract":"sorting","component":"CP","cycle":7,"value":1884.978,"threshold":1949.945,"violated":false,"time":"2026-12-21T04:17:04.885352Z"}
');
INSERT INTO "batches" VALUES(32,1797826624945292,15632,NULL,'{"event":"sample","contract":"sorting","component":"BS","cycle":7,"value":60.436,"threshold":60.409,"violated":true,"time":"2026-12-21T04:17:04.945292Z"}
');
INSERT INTO "batches" VALUES(33,1797826625251878,15944,25,'{"event":"sample","contract":"sorting","component":"EC","cycle":7,"value":303.606,"threshold":383.804,"violated":false,"time":"2026-12-21T04:17:05.251878Z"}
{"event":"verdict","contract":"sorting","cycle":7,"verdict":"absorbed","total":2252.27,"range":[2247.737,2258.818],"limit":2420.0,"mode":"slow","culprits":["BS"],"absorbed_by":["sorting"],"uncovered":{"BS -> EC":0.88,"CP -> BS":2.6},"uncertainty":5.645,"time":"2026-12-21T04:17:05.251878Z"}
');
INSERT INTO "batches" VALUES(34,1797826626818627,17505,NULL,'{"event":"sample","contract":"sorting","component":"CP","cycle":8,"value":1819.144,"threshold":1949.945,"violated":false,"time":"2026-12-21T04:17:06.818627Z"}
');
INSERT INTO "batches" VALUES(35,1797826626877781,17565,NULL,'{"event":"sample","contract":"sorting","component":"BS","cycle":8,"value":60.278,"threshold":60.409,"violated":false,"time":"2026-12-21T04:17:06.877781Z"}
');
INSERT INTO "batches" VALUES(36,1797826627177542,17864,26,'{"event":"sample","contract":"sorting","component":"EC","cycle":8,"value":300.713,"threshold":383.804,"violated":false,"time":"2026-12-21T04:17:07.177542Z"}
{"event":"verdict","contract":"sorting","cycle":8,"verdict":"met","total":2182.827,"range":[2177.902,2188.497],"limit":2420.0,"mode":"slow","culprits":[],"uncovered":{"BS -> EC":0.0,"CP -> BS":1.913},"uncertainty":5.427,"time":"2026-12-21T04:17:07.177542Z"}
');
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "state" VALUES('mqtt/run','"e59f4e58f3d28d59"');
INSERT INTO "state" VALUES('mqtt/starts','[{"id":"e59f4e58f3d28d59","first":1}]');
INSERT INTO "state" VALUES('position','{"clock":19049,"last_id":36,"last_sequence":26,"thinned":0,"stripped":0,"whole_after":0,"migrated_at":0,"migrated_size":0}');
INSERT INTO "state" VALUES('cycle/sorting','1001');
INSERT INTO "state" VALUES('mqtt/acknowledged','26');
INSERT INTO "state" VALUES('recovery/sorting','{"tenure":{"state":"confirmed","mode":"slow","has_shown":true},"turns":{"levels":{"":{"allowance":{"times":[11486],"last":11486},"tried":true},"EC":{"allowance":{"times":[7447],"last":7447},"tried":true}},"leaving":{"times":[],"last":null}}}');
CREATE INDEX batches_by_sequence ON batches (sequence) WHERE sequence IS NOT NULL;
CREATE VIEW events AS
        SELECT json_extract(value, '$.time') AS time, json_extract(value, '$.event') AS event,
            json_extract(value, '$.contract') AS contract, value AS json
        FROM batches, json_each('[' || replace(rtrim(lines, char(10)), char(10), ',') || ']')
        WHERE type = 'object';
COMMIT;
