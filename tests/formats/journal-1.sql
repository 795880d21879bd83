-- A journal of format 1, from a run of the demo. Never edit it: a new format gets a new file.
PRAGMA application_id = 1178815052;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE batches (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, lines TEXT NOT NULL);
INSERT INTO "batches" VALUES(1,1797737182674742,'{"event":"ready","listen":"127.0.0.1:54439","dashboard":"http://127.0.0.1:8061/","time":"2026-12-20T03:26:22.674742Z"}
{"event":"device","device":"bs","state":"up","time":"2026-12-20T03:26:22.674742Z"}
{"event":"device","device":"cp","state":"up","time":"2026-12-20T03:26:22.674742Z"}
{"event":"device","device":"ec","state":"up","time":"2026-12-20T03:26:22.674742Z"}
');
INSERT INTO "batches" VALUES(2,1797737186118537,'{"event":"sample","contract":"sorting","component":"CP","cycle":1,"value":1580.936,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:26.118537Z"}
');
INSERT INTO "batches" VALUES(3,1797737186231287,'{"event":"sample","contract":"sorting","component":"BS","cycle":1,"value":59.89,"threshold":60.407,"violated":false,"time":"2026-12-20T03:26:26.231287Z"}
');
INSERT INTO "batches" VALUES(4,1797737186290193,'{"event":"sample","contract":"sorting","component":"EC","cycle":1,"value":32.263,"threshold":34.662,"violated":false,"time":"2026-12-20T03:26:26.290193Z"}
{"event":"verdict","contract":"sorting","cycle":1,"verdict":"met","total":1673.089,"limit":1730.0,"culprits":[],"time":"2026-12-20T03:26:26.290193Z"}
');
INSERT INTO "batches" VALUES(5,1797737188060730,'{"event":"sample","contract":"sorting","component":"CP","cycle":2,"value":1522.619,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:28.060730Z"}
');
INSERT INTO "batches" VALUES(6,1797737188121355,'{"event":"overdue","contract":"sorting","component":"BS","cycle":2,"elapsed":60.649,"threshold":60.407,"time":"2026-12-20T03:26:28.121355Z"}
');
INSERT INTO "batches" VALUES(7,1797737188122156,'{"event":"sample","contract":"sorting","component":"BS","cycle":2,"value":61.277,"threshold":60.407,"violated":true,"time":"2026-12-20T03:26:28.122156Z"}
');
INSERT INTO "batches" VALUES(8,1797737188156572,'{"event":"sample","contract":"sorting","component":"EC","cycle":2,"value":33.418,"threshold":34.662,"violated":false,"time":"2026-12-20T03:26:28.156572Z"}
{"event":"verdict","contract":"sorting","cycle":2,"verdict":"absorbed","total":1617.314,"limit":1730.0,"culprits":["BS"],"absorbed_by":["sorting"],"time":"2026-12-20T03:26:28.156572Z"}
');
INSERT INTO "batches" VALUES(9,1797737190105264,'{"event":"sample","contract":"sorting","component":"CP","cycle":3,"value":1566.923,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:30.105264Z"}
');
INSERT INTO "batches" VALUES(10,1797737190164686,'{"event":"sample","contract":"sorting","component":"BS","cycle":3,"value":58.702,"threshold":60.407,"violated":false,"time":"2026-12-20T03:26:30.164686Z"}
');
INSERT INTO "batches" VALUES(11,1797737190197700,'{"event":"sample","contract":"sorting","component":"EC","cycle":3,"value":32.861,"threshold":34.662,"violated":false,"time":"2026-12-20T03:26:30.197700Z"}
{"event":"verdict","contract":"sorting","cycle":3,"verdict":"met","total":1658.486,"limit":1730.0,"culprits":[],"time":"2026-12-20T03:26:30.197700Z"}
');
INSERT INTO "batches" VALUES(12,1797737192112427,'{"event":"sample","contract":"sorting","component":"CP","cycle":4,"value":1574.559,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:32.112427Z"}
');
INSERT INTO "batches" VALUES(13,1797737192171630,'{"event":"sample","contract":"sorting","component":"BS","cycle":4,"value":58.606,"threshold":60.407,"violated":false,"time":"2026-12-20T03:26:32.171630Z"}
');
INSERT INTO "batches" VALUES(14,1797737192202611,'{"event":"sample","contract":"sorting","component":"EC","cycle":4,"value":30.311,"threshold":34.662,"violated":false,"time":"2026-12-20T03:26:32.202611Z"}
{"event":"verdict","contract":"sorting","cycle":4,"verdict":"met","total":1663.476,"limit":1730.0,"culprits":[],"time":"2026-12-20T03:26:32.202611Z"}
');
INSERT INTO "batches" VALUES(15,1797737194059983,'{"event":"sample","contract":"sorting","component":"CP","cycle":5,"value":1521.858,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:34.059983Z"}
');
INSERT INTO "batches" VALUES(16,1797737194121956,'{"event":"overdue","contract":"sorting","component":"BS","cycle":5,"elapsed":61.356,"threshold":60.407,"time":"2026-12-20T03:26:34.121956Z"}
');
INSERT INTO "batches" VALUES(17,1797737194126678,'{"event":"sample","contract":"sorting","component":"BS","cycle":5,"value":66.002,"threshold":60.407,"violated":true,"time":"2026-12-20T03:26:34.126678Z"}
');
INSERT INTO "batches" VALUES(18,1797737194155599,'{"event":"sample","contract":"sorting","component":"EC","cycle":5,"value":28.806,"threshold":34.662,"violated":false,"time":"2026-12-20T03:26:34.155599Z"}
{"event":"verdict","contract":"sorting","cycle":5,"verdict":"absorbed","total":1616.666,"limit":1730.0,"culprits":["BS"],"absorbed_by":["sorting"],"time":"2026-12-20T03:26:34.155599Z"}
');
INSERT INTO "batches" VALUES(19,1797737196078974,'{"event":"sample","contract":"sorting","component":"CP","cycle":6,"value":1540.611,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:36.078974Z"}
');
INSERT INTO "batches" VALUES(20,1797737196139653,'{"event":"overdue","contract":"sorting","component":"BS","cycle":6,"elapsed":60.68,"threshold":60.407,"time":"2026-12-20T03:26:36.139653Z"}
');
INSERT INTO "batches" VALUES(21,1797737196146335,'{"event":"sample","contract":"sorting","component":"BS","cycle":6,"value":67.312,"threshold":60.407,"violated":true,"time":"2026-12-20T03:26:36.146335Z"}
');
INSERT INTO "batches" VALUES(22,1797737196178371,'{"event":"sample","contract":"sorting","component":"EC","cycle":6,"value":31.969,"threshold":34.662,"violated":false,"time":"2026-12-20T03:26:36.178371Z"}
{"event":"verdict","contract":"sorting","cycle":6,"verdict":"absorbed","total":1639.892,"limit":1730.0,"culprits":["BS"],"absorbed_by":["sorting"],"time":"2026-12-20T03:26:36.178371Z"}
');
INSERT INTO "batches" VALUES(23,1797737198036136,'{"event":"sample","contract":"sorting","component":"CP","cycle":7,"value":1497.995,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:38.036136Z"}
');
INSERT INTO "batches" VALUES(24,1797737198096020,'{"event":"sample","contract":"sorting","component":"BS","cycle":7,"value":59.977,"threshold":60.407,"violated":false,"time":"2026-12-20T03:26:38.096020Z"}
');
INSERT INTO "batches" VALUES(25,1797737198131899,'{"event":"overdue","contract":"sorting","component":"EC","cycle":7,"elapsed":35.233,"threshold":34.662,"time":"2026-12-20T03:26:38.131899Z"}
');
INSERT INTO "batches" VALUES(26,1797737198301856,'{"event":"verdict","contract":"sorting","cycle":7,"verdict":"violated","at_least":1762.973,"limit":1730.0,"culprits":["EC"],"unfinished":[{"component":"EC","elapsed":205.001}],"time":"2026-12-20T03:26:38.301856Z"}
');
INSERT INTO "batches" VALUES(27,1797737198399899,'{"event":"sample","contract":"sorting","component":"EC","cycle":7,"value":303.261,"threshold":34.662,"violated":true,"time":"2026-12-20T03:26:38.399899Z"}
');
INSERT INTO "batches" VALUES(28,1797737200014214,'{"event":"sample","contract":"sorting","component":"CP","cycle":8,"value":1475.914,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:40.014214Z"}
');
INSERT INTO "batches" VALUES(29,1797737200073952,'{"event":"sample","contract":"sorting","component":"BS","cycle":8,"value":59.969,"threshold":60.407,"violated":false,"time":"2026-12-20T03:26:40.073952Z"}
');
INSERT INTO "batches" VALUES(30,1797737200109391,'{"event":"overdue","contract":"sorting","component":"EC","cycle":8,"elapsed":35.586,"threshold":34.662,"time":"2026-12-20T03:26:40.109391Z"}
');
INSERT INTO "batches" VALUES(31,1797737200279685,'{"event":"verdict","contract":"sorting","cycle":8,"verdict":"violated","at_least":1741.471,"limit":1730.0,"culprits":["EC"],"unfinished":[{"component":"EC","elapsed":205.588}],"time":"2026-12-20T03:26:40.279685Z"}
{"event":"action","contract":"sorting","level":"EC","action":"trigger Line.Purge.CU on ec","outcome":"started","detail":"","time":"2026-12-20T03:26:40.279685Z"}
');
INSERT INTO "batches" VALUES(32,1797737200295241,'{"event":"action","contract":"sorting","level":"EC","action":"trigger Line.Purge.CU on ec","outcome":"done","detail":"Line.Purge.CU was accepted","time":"2026-12-20T03:26:40.295241Z"}
');
INSERT INTO "batches" VALUES(33,1797737200374314,'{"event":"sample","contract":"sorting","component":"EC","cycle":8,"value":300.491,"threshold":34.662,"violated":true,"time":"2026-12-20T03:26:40.374314Z"}
');
INSERT INTO "batches" VALUES(34,1797737202068396,'{"event":"sample","contract":"sorting","component":"CP","cycle":9,"value":1529.862,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:42.068396Z"}
');
INSERT INTO "batches" VALUES(35,1797737202132237,'{"event":"sample","contract":"sorting","component":"BS","cycle":9,"value":60.372,"threshold":60.407,"violated":false,"time":"2026-12-20T03:26:42.132237Z"}
');
INSERT INTO "batches" VALUES(36,1797737202167249,'{"event":"overdue","contract":"sorting","component":"EC","cycle":9,"elapsed":34.862,"threshold":34.662,"time":"2026-12-20T03:26:42.167249Z"}
');
INSERT INTO "batches" VALUES(37,1797737202299839,'{"event":"verdict","contract":"sorting","cycle":9,"verdict":"violated","at_least":1761.232,"limit":1730.0,"culprits":["EC"],"unfinished":[{"component":"EC","elapsed":170.998}],"time":"2026-12-20T03:26:42.299839Z"}
');
INSERT INTO "batches" VALUES(38,1797737202430473,'{"event":"sample","contract":"sorting","component":"EC","cycle":9,"value":301.744,"threshold":34.662,"violated":true,"time":"2026-12-20T03:26:42.430473Z"}
');
INSERT INTO "batches" VALUES(39,1797737204052881,'{"event":"sample","contract":"sorting","component":"CP","cycle":10,"value":1514.145,"threshold":1624.929,"violated":false,"time":"2026-12-20T03:26:44.052881Z"}
');
INSERT INTO "batches" VALUES(40,1797737204111153,'{"event":"sample","contract":"sorting","component":"BS","cycle":10,"value":59.308,"threshold":60.407,"violated":false,"time":"2026-12-20T03:26:44.111153Z"}
');
INSERT INTO "batches" VALUES(41,1797737204150771,'{"event":"overdue","contract":"sorting","component":"EC","cycle":10,"elapsed":39.523,"threshold":34.662,"time":"2026-12-20T03:26:44.150771Z"}
');
INSERT INTO "batches" VALUES(42,1797737204286445,'{"event":"verdict","contract":"sorting","cycle":10,"verdict":"violated","at_least":1748.414,"limit":1730.0,"culprits":["EC"],"unfinished":[{"component":"EC","elapsed":174.961}],"time":"2026-12-20T03:26:44.286445Z"}
{"event":"action","contract":"sorting","level":"sorting","action":"enter mode slow","outcome":"started","detail":"","time":"2026-12-20T03:26:44.286445Z"}
');
INSERT INTO "batches" VALUES(43,1797737204303135,'{"event":"assumption","contract":"sorting","state":"mode","mode":"slow","detail":"the limit is 2420 ms","time":"2026-12-20T03:26:44.303135Z"}
');
INSERT INTO "batches" VALUES(44,1797737204309546,'{"event":"action","contract":"sorting","level":"sorting","action":"enter mode slow","outcome":"done","detail":"Line.Motor.IN reads 2, Line.Motor.REQ was accepted","time":"2026-12-20T03:26:44.309546Z"}
');
INSERT INTO "batches" VALUES(45,1797737206433642,'{"event":"sample","contract":"sorting","component":"CP","cycle":11,"value":1896.087,"threshold":1949.945,"violated":false,"time":"2026-12-20T03:26:46.433642Z"}
');
INSERT INTO "batches" VALUES(46,1797737206493387,'{"event":"sample","contract":"sorting","component":"BS","cycle":11,"value":59.892,"threshold":60.409,"violated":false,"time":"2026-12-20T03:26:46.493387Z"}
');
INSERT INTO "batches" VALUES(47,1797737206795472,'{"event":"sample","contract":"sorting","component":"EC","cycle":11,"value":302.184,"threshold":383.804,"violated":false,"time":"2026-12-20T03:26:46.795472Z"}
{"event":"verdict","contract":"sorting","cycle":11,"verdict":"met","total":2258.163,"limit":2420.0,"culprits":[],"time":"2026-12-20T03:26:46.795472Z"}
');
INSERT INTO "batches" VALUES(48,1797737208362206,'{"event":"sample","contract":"sorting","component":"CP","cycle":12,"value":1824.028,"threshold":1949.945,"violated":false,"time":"2026-12-20T03:26:48.362206Z"}
');
INSERT INTO "batches" VALUES(49,1797737208422533,'{"event":"sample","contract":"sorting","component":"BS","cycle":12,"value":59.805,"threshold":60.409,"violated":false,"time":"2026-12-20T03:26:48.422533Z"}
');
INSERT INTO "batches" VALUES(50,1797737208723181,'{"event":"sample","contract":"sorting","component":"EC","cycle":12,"value":300.414,"threshold":383.804,"violated":false,"time":"2026-12-20T03:26:48.723181Z"}
{"event":"verdict","contract":"sorting","cycle":12,"verdict":"met","total":2184.247,"limit":2420.0,"culprits":[],"time":"2026-12-20T03:26:48.723181Z"}
');
INSERT INTO "batches" VALUES(51,1797737210406209,'{"event":"sample","contract":"sorting","component":"CP","cycle":13,"value":1868.556,"threshold":1949.945,"violated":false,"time":"2026-12-20T03:26:50.406209Z"}
');
INSERT INTO "batches" VALUES(52,1797737210465330,'{"event":"sample","contract":"sorting","component":"BS","cycle":13,"value":58.406,"threshold":60.409,"violated":false,"time":"2026-12-20T03:26:50.465330Z"}
');
INSERT INTO "batches" VALUES(53,1797737210498695,'{"event":"sample","contract":"sorting","component":"EC","cycle":13,"value":32.703,"threshold":383.804,"violated":false,"time":"2026-12-20T03:26:50.498695Z"}
{"event":"verdict","contract":"sorting","cycle":13,"verdict":"met","total":1959.665,"limit":2420.0,"culprits":[],"time":"2026-12-20T03:26:50.498695Z"}
');
INSERT INTO "batches" VALUES(54,1797737212427137,'{"event":"sample","contract":"sorting","component":"CP","cycle":14,"value":1887.237,"threshold":1949.945,"violated":false,"time":"2026-12-20T03:26:52.427137Z"}
');
INSERT INTO "batches" VALUES(55,1797737212486434,'{"event":"sample","contract":"sorting","component":"BS","cycle":14,"value":59.17,"threshold":60.409,"violated":false,"time":"2026-12-20T03:26:52.486434Z"}
');
INSERT INTO "batches" VALUES(56,1797737212520559,'{"event":"sample","contract":"sorting","component":"EC","cycle":14,"value":33.906,"threshold":383.804,"violated":false,"time":"2026-12-20T03:26:52.520559Z"}
{"event":"verdict","contract":"sorting","cycle":14,"verdict":"met","total":1980.313,"limit":2420.0,"culprits":[],"time":"2026-12-20T03:26:52.520559Z"}
');
CREATE TABLE outbox (sequence INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, topic TEXT NOT NULL, line TEXT NOT NULL);
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "state" VALUES('cycle/sorting','1001');
INSERT INTO "state" VALUES('recovery/sorting','{"mode":"slow","levels":{"":{"times":[1797737204286],"tried":true},"EC":{"times":[1797737200279],"tried":true}}}');
CREATE INDEX batches_by_time ON batches (time);
CREATE VIEW events AS
        SELECT value ->> 'time' AS time, value ->> 'event' AS event, value ->> 'contract' AS contract, value AS json
        FROM batches, json_each('[' || replace(rtrim(lines, char(10)), char(10), ',') || ']');
COMMIT;
