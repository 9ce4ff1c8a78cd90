-- Statements that SQLite accepts against schema.sql, one on each line.

-- Literals and parameters
SELECT 1
SELECT 1;
select 1 ;
SeLeCt NuLl
SELECT 1.5, .5, 5., 1e10, 1.5E-3, 2e+4
SELECT 0x1F, 0XffFF, 007
SELECT 9223372036854775807, -9223372036854775808, 99999999999999999999
SELECT '', 'it''s', '''', 'naïve 日本語', 'a "quoted" -- text /* here */'
SELECT x'', X'00ff', x'DEADBEEF'
SELECT TRUE, FALSE, NULL
SELECT CURRENT_DATE, CURRENT_TIME, current_timestamp
SELECT ?
SELECT ?1, ?2, ?17
SELECT :name, @name, $name, :1
SELECT/**/1
SELECT 1 -- the end
/* first */ SELECT /* ** second **/ 2; -- third
SELECT'a'
SELECT(1)
SELECT-1
VALUES (1)
VALUES (1, 'a'), (2, 'b'), (3, NULL)

-- Operators
SELECT 1 + 2 * 3 - 4 / 5 % 6
SELECT 1+2*3-4/5%6
SELECT - - 1, + - + 1, ~1, -~1
SELECT 1 << 2, 8 >> 1, 6 & 3, 6 | 3
SELECT 'a' || 'b' || 3
SELECT 1 = 1, 1 == 1, 1 != 2, 1 <> 2
SELECT 1 < 2, 1 <= 2, 2 > 1, 2 >= 1
SELECT 1 < 2 = 3 > 2
SELECT NOT 1, NOT NOT 0, 1 = NOT 0
SELECT 1 AND 0 OR NOT 1 AND 1
SELECT ((((1))))
SELECT age IS NULL, age IS NOT NULL FROM users
SELECT age ISNULL, age NOTNULL, age NOT NULL FROM users
SELECT age IS 3, age IS NOT boss, age IS TRUE, age IS NOT FALSE FROM users
SELECT * FROM users WHERE age IS DISTINCT FROM boss
SELECT * FROM users WHERE age IS NOT DISTINCT FROM 3 + 1
SELECT * FROM users WHERE age BETWEEN 18 AND 65
SELECT * FROM users WHERE age NOT BETWEEN 1 + 1 AND 2 * 30 AND city = 'Oslo'
SELECT * FROM users WHERE age BETWEEN (SELECT min(age) FROM users) AND 30 OR age BETWEEN 60 AND 70
SELECT * FROM users WHERE name LIKE 'A%'
SELECT * FROM users WHERE name NOT LIKE '%' || city || '%'
SELECT * FROM users WHERE name LIKE '10\%' ESCAPE '\'
SELECT * FROM users WHERE name NOT LIKE '!_' || ? ESCAPE '!' AND age > 1
SELECT * FROM users WHERE name GLOB '[A-M]*' OR name NOT GLOB '?z'
SELECT * FROM users WHERE name REGEXP '^a' AND email NOT REGEXP 'x$'
SELECT * FROM users WHERE name MATCH 'word'
SELECT * FROM users WHERE id IN (1, 2, 3)
SELECT * FROM users WHERE id NOT IN ()
SELECT * FROM users WHERE id IN (SELECT user_id FROM orders)
SELECT * FROM users WHERE id NOT IN (VALUES (1), (2))
SELECT * FROM log WHERE (at, message) IN log
SELECT * FROM log WHERE (at, message) NOT IN main.log
SELECT * FROM users WHERE (age, city) IN (VALUES (30, 'Oslo'), (40, 'Lima'))
SELECT * FROM users WHERE (age, id) > (30, 7)
SELECT * FROM users WHERE (age, city) = (SELECT age, city FROM users LIMIT 1)
SELECT id IN (1, 2) + 1, age ISNULL * 2 FROM users
SELECT * FROM users WHERE name = 'a' COLLATE NOCASE
SELECT * FROM users WHERE name COLLATE "rtrim" = 'a' COLLATE 'binary'
SELECT profile -> '$.a', profile ->> '$.b[0]', profile->'x'->>0 FROM users
SELECT * FROM users WHERE EXISTS (SELECT 1 FROM orders WHERE user_id = users.id)
SELECT * FROM users u WHERE NOT EXISTS (SELECT * FROM orders o WHERE o.user_id = u.id AND total > 9)
SELECT (SELECT count(*) FROM orders) + (SELECT count(*) FROM users)
SELECT CASE WHEN 1 THEN 2 END
SELECT CASE WHEN age < 18 THEN 'child' WHEN age < 65 THEN 'adult' ELSE 'senior' END AS stage FROM users
SELECT CASE status WHEN 'open' THEN 1 WHEN 'paid' THEN 2 ELSE 0 END rank FROM orders
SELECT CASE WHEN 1 THEN CASE 2 WHEN 3 THEN 4 END ELSE CASE WHEN 5 THEN 6 END END
SELECT CAST(1 AS TEXT), CAST('1' AS INTEGER), cast(1 as real)
SELECT CAST(total AS DECIMAL(10, 2)), CAST(status AS VARCHAR(255)) FROM orders
SELECT CAST(1 AS UNSIGNED BIG INT), CAST(1 AS DOUBLE PRECISION), CAST(1 AS NUMERIC(+5, -1))

-- Functions
SELECT random(), abs(-1), coalesce(NULL, NULL, 3)
SELECT count(*), count(), count(age), count(DISTINCT city), count(ALL city) FROM users
SELECT min(age), max(age), avg(age), sum(age), total(age) FROM users
SELECT group_concat(name, ', '), group_concat(DISTINCT city) FROM users
SELECT replace(name, 'a', 'b'), like('a%', name), glob('a*', name) FROM users
SELECT upper(substr(name, 1, 1)) || lower(substr(name, 2)) FROM users
SELECT strftime('%Y-%m', placed), date(placed, '+1 day', 'start of month') FROM orders
SELECT julianday('now') - julianday(placed) FROM orders
SELECT iif(age > 1, 'a', 'b'), ifnull(age, 0), nullif(age, 0), typeof(age) FROM users
SELECT round(100.0 * sum(status = 'paid') / count(*), 2) FROM orders
SELECT json_object('id', id, 'tags', json_array(1, 2)), json_extract(profile, '$.a') FROM users
SELECT printf('%5.2f', total), hex(randomblob(4)), "length"(status) FROM orders
SELECT count(*) FILTER (WHERE age > 30), sum(DISTINCT age) FILTER (WHERE city IS NOT NULL) FROM users

-- Names
SELECT "name", `email`, [age] FROM "users"
SELECT "full name", [full name], `order` FROM settings
SELECT 1 AS "a""b", 2 AS `a``b`, 3 AS 'text', 4 'other'
SELECT users.name, main.users.age FROM main.users
SELECT "users"."name", [users].[age], 'users'.city FROM 'users'
SELECT users . name FROM users
SELECT key, value, first, last, action FROM settings
SELECT end, range, rows, match, offset, left FROM settings
SELECT s.end, s.first, s.left FROM settings s ORDER BY last DESC NULLS LAST
SELECT größe AS 大小 FROM settings
SELECT 1 AS a$b, 2 AS _c, 3 AS d1, 4 x
SELECT 1 AS selection, 2 fromage, 3 AS tables, 4 total, 5 indexes, 6 additional
SELECT 1 AS row, 2 AS filter, 3 AS window, 4 AS over, 5 AS current, 6 AS no, 7 AS desc
SELECT 1 AS cast, 2 AS like, 3 AS cross, 4 AS temp, 5 AS view, 6 AS query, 7 AS if
SELECT 1 AS with, 2 AS recursive, 3 AS unbounded, 4 AS current_date
SELECT rowid, _rowid_, oid FROM log

-- Results, filters and order
SELECT * FROM users
SELECT*FROM users
SELECT DISTINCT city FROM users
SELECT ALL city, age FROM users
SELECT *, age + 1, u.* FROM users AS u
SELECT name n, age AS years FROM users
SELECT 1 WHERE 0
SELECT 1 ORDER BY 1 LIMIT 1
SELECT city, count(*) FROM users GROUP BY city
SELECT city, age / 10, avg(age) FROM users WHERE age > 0 GROUP BY 1, age / 10
SELECT city FROM users GROUP BY city HAVING count(*) > 2 AND max(age) < 90
SELECT count(*) FROM users HAVING count(*) > 0
SELECT * FROM users ORDER BY age
SELECT * FROM users ORDER BY city ASC, age DESC, 1
SELECT * FROM users ORDER BY name COLLATE NOCASE DESC NULLS FIRST, age NULLS LAST
SELECT * FROM users ORDER BY CASE city WHEN 'Oslo' THEN 0 ELSE 1 END, random()
SELECT * FROM users LIMIT 10
SELECT * FROM users LIMIT 10 OFFSET 20
SELECT * FROM users LIMIT 20, 10
SELECT * FROM users LIMIT -1 OFFSET (SELECT count(*) / 2 FROM users)
SELECT * FROM users LIMIT :size OFFSET :size * :page
SELECT DISTINCT city, count(*) n FROM users WHERE age > 1 GROUP BY city HAVING n > 1 ORDER BY n DESC LIMIT 5 OFFSET 1;

-- Tables and joins
SELECT * FROM users, orders
SELECT * FROM users u, orders o, items i WHERE u.id = o.user_id AND o.id = i.order_id
SELECT * FROM users JOIN orders
SELECT * FROM users JOIN orders ON users.id = user_id
SELECT * FROM users AS T1 INNER JOIN orders AS T2 ON T1.id = T2.user_id WHERE T2.total > 100
SELECT * FROM users u LEFT JOIN orders o ON o.user_id = u.id AND o.status = 'open'
SELECT * FROM users u LEFT OUTER JOIN orders o ON o.user_id = u.id WHERE o.id IS NULL
SELECT * FROM users u RIGHT JOIN orders o ON o.user_id = u.id
SELECT * FROM users u RIGHT OUTER JOIN orders o USING (id)
SELECT * FROM users FULL JOIN orders USING (id)
SELECT * FROM users u FULL OUTER JOIN users b ON u.boss = b.id
SELECT * FROM users CROSS JOIN products
SELECT * FROM items NATURAL JOIN products
SELECT * FROM items NATURAL LEFT OUTER JOIN products NATURAL INNER JOIN log
SELECT * FROM items a JOIN items b USING (order_id, product_id)
SELECT * FROM users u, orders o ON u.id = o.user_id
SELECT * FROM users u JOIN orders o ON u.id = o.user_id JOIN items i ON i.order_id = o.id LEFT JOIN products USING (product_id)
SELECT * FROM (users)
SELECT * FROM (users u JOIN orders o ON u.id = o.user_id) LEFT JOIN items ON order_id = o.id
SELECT * FROM orders LEFT JOIN (items JOIN products USING (product_id)) ON order_id = id
SELECT * FROM (items, log) AS both
SELECT * FROM (SELECT 1)
SELECT t.n FROM (SELECT count(*) AS n FROM users) t
SELECT * FROM (SELECT * FROM (SELECT * FROM users) AS a) AS b
SELECT column1 FROM (VALUES (1), (2)) AS v
SELECT * FROM users u JOIN (SELECT user_id, sum(total) s FROM orders GROUP BY 1) t ON t.user_id = u.id
SELECT * FROM users INDEXED BY by_city WHERE city = 'Oslo'
SELECT * FROM users AS u NOT INDEXED WHERE u.city = 'Oslo'
SELECT value FROM json_each('[1, 2]')
SELECT u.id, j.key FROM users u, json_tree(u.profile, '$.a') AS j
SELECT name FROM pragma_table_info('users') p
SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'

-- Compound queries and common table expressions
SELECT 1 UNION SELECT 2
SELECT 1 UNION ALL SELECT 2 UNION ALL SELECT 3
SELECT id FROM users INTERSECT SELECT user_id FROM orders
SELECT id FROM users EXCEPT SELECT user_id FROM orders WHERE total > 5 ORDER BY 1 DESC LIMIT 3
VALUES (1) UNION SELECT 2 EXCEPT VALUES (3), (4)
SELECT * FROM (SELECT id FROM users ORDER BY age LIMIT 1) UNION SELECT 2
SELECT city FROM users GROUP BY city HAVING count(*) > 1 UNION SELECT kind FROM products
WITH t AS (SELECT 1) SELECT * FROM t
WITH t(a, b) AS (VALUES (1, 2)) SELECT a + b FROM t
WITH a AS (SELECT 1 x), b AS (SELECT x + 1 y FROM a) SELECT * FROM a, b
WITH t AS MATERIALIZED (SELECT * FROM users) SELECT * FROM t
WITH t AS NOT MATERIALIZED (SELECT id FROM users) SELECT 1 WHERE 1 IN t
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10) SELECT sum(i) FROM n
WITH RECURSIVE chain(id, depth) AS (VALUES (1, 0) UNION SELECT u.id, depth + 1 FROM users u JOIN chain c ON u.boss = c.id ORDER BY 2 LIMIT 99) SELECT * FROM chain
WITH a AS (WITH b AS (SELECT 1) SELECT * FROM b) SELECT * FROM a
SELECT (WITH t AS (SELECT 2 x) SELECT x FROM t)
SELECT * FROM (WITH t AS (SELECT 1) SELECT * FROM t) WHERE 1 IN (WITH u AS (SELECT 1) SELECT * FROM u)
WITH t AS (SELECT 1) VALUES (2)

-- Windows
SELECT row_number() OVER () FROM users
SELECT rank() OVER (ORDER BY age DESC) AS place FROM users
SELECT dense_rank() OVER (PARTITION BY city ORDER BY age, id) FROM users
SELECT avg(age) OVER (PARTITION BY city, boss) - age FROM users
SELECT lag(total, 1, 0) OVER (ORDER BY placed), lead(total) OVER (ORDER BY placed NULLS LAST) FROM orders
SELECT sum(total) OVER (ORDER BY id ROWS UNBOUNDED PRECEDING) FROM orders
SELECT sum(total) OVER (ROWS 3 PRECEDING), sum(total) OVER (ROWS CURRENT ROW) FROM orders
SELECT sum(total) OVER (ORDER BY id ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING) FROM orders
SELECT sum(total) OVER (ORDER BY id ROWS BETWEEN 5 PRECEDING AND 2 PRECEDING) FROM orders
SELECT sum(total) OVER (ORDER BY id ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING) FROM orders
SELECT sum(total) OVER (ORDER BY id RANGE BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW) FROM orders
SELECT sum(total) OVER (ORDER BY id RANGE BETWEEN CURRENT ROW AND 1 + 1 FOLLOWING) FROM orders
SELECT sum(total) OVER (ORDER BY id GROUPS BETWEEN CURRENT ROW AND CURRENT ROW EXCLUDE TIES) FROM orders
SELECT sum(total) OVER (ORDER BY id GROUPS 2 PRECEDING EXCLUDE GROUP) FROM orders
SELECT sum(total) OVER (ROWS ? PRECEDING EXCLUDE CURRENT ROW) FROM orders
SELECT sum(total) OVER (RANGE UNBOUNDED PRECEDING EXCLUDE NO OTHERS) FROM orders
SELECT count(*) FILTER (WHERE total > 1) OVER (PARTITION BY user_id) FROM orders
SELECT ntile(4) OVER w FROM users WINDOW w AS (ORDER BY age)
SELECT sum(age) OVER (w ORDER BY id), max(age) OVER v FROM users WHERE age > 1 WINDOW w AS (PARTITION BY city), v AS (w) ORDER BY 1
SELECT city, sum(count(*)) OVER (ORDER BY city) FROM users GROUP BY city ORDER BY rank() OVER (ORDER BY city)
SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY user_id ORDER BY total DESC) rn FROM orders) WHERE rn <= 3

-- Inserts
INSERT INTO log VALUES ('now', 'hello')
INSERT INTO log(message)VALUES('a');
INSERT INTO users (name, age) VALUES ('A', 1), ('B', 2), (?, ?)
INSERT INTO main.log DEFAULT VALUES
INSERT INTO "settings" (key, [order], `end`, first) VALUES ('k', 1, 2, 3)
INSERT INTO products (image, stock) VALUES (x'89504e47', (SELECT max(stock) + 1 FROM products))
INSERT INTO log SELECT placed, status FROM orders
INSERT INTO log (message) SELECT name FROM users UNION SELECT title FROM products ORDER BY 1 LIMIT 5
INSERT INTO log (message) WITH t AS (SELECT 'a') SELECT * FROM t
WITH t AS (SELECT 'a') INSERT INTO log (message) SELECT * FROM t
INSERT OR IGNORE INTO users (email) VALUES ('a@example.com')
INSERT OR REPLACE INTO settings (key, value) VALUES (:key, :value)
INSERT OR ABORT INTO log DEFAULT VALUES
INSERT OR FAIL INTO log (message) VALUES (NULL)
INSERT OR ROLLBACK INTO log (message) SELECT 1
REPLACE INTO settings (key, value) VALUES ('a', 1)
INSERT INTO users (email) VALUES ('a') ON CONFLICT DO NOTHING
INSERT INTO users (email) VALUES ('a') ON CONFLICT (email) DO NOTHING
INSERT INTO settings (key, value) VALUES ('a', 1) ON CONFLICT (key) DO UPDATE SET value = excluded.value
INSERT INTO settings AS s (key, value) VALUES ('a', 1) ON CONFLICT DO UPDATE SET value = s.value + 1 WHERE s.value < 9
INSERT INTO items VALUES (1, 2, 3, 4) ON CONFLICT (order_id ASC, product_id) DO UPDATE SET (quantity, price) = (3, 4)
INSERT INTO orders (user_id) VALUES (1) ON CONFLICT (user_id) WHERE status = 'open' DO NOTHING
INSERT INTO users (id, email) VALUES (1, 'a') ON CONFLICT (id) DO UPDATE SET age = 1 ON CONFLICT (email) DO NOTHING ON CONFLICT DO NOTHING
INSERT INTO settings (key) SELECT name FROM users WHERE true ON CONFLICT (key) DO NOTHING
INSERT INTO settings (key) SELECT name FROM users JOIN log ON name = message ON CONFLICT DO NOTHING
INSERT INTO users (name) VALUES ('a') RETURNING id
INSERT INTO log DEFAULT VALUES RETURNING *
INSERT INTO log SELECT * FROM log RETURNING at AS moment, length(message) size
INSERT INTO users (email) VALUES ('a') ON CONFLICT DO UPDATE SET age = age + 1 RETURNING id, age;

-- Updates and deletions
UPDATE users SET age = 1
UPDATE users SET age=age+1,city='Oslo' WHERE id=7;
UPDATE main.users AS u SET age = NULL WHERE u.city IN ('a', 'b')
UPDATE users SET (age, city) = (1, 'a'), (name) = ('b')
UPDATE users SET (age, city) = (SELECT age, city FROM users b WHERE b.id = users.boss)
UPDATE orders SET total = (SELECT sum(quantity * price) FROM items WHERE order_id = orders.id)
UPDATE orders SET status = CASE WHEN total > 100 THEN 'large' ELSE status END
UPDATE settings SET value = NOT value, "order" = 1, end = 2 WHERE key = 'a'
UPDATE OR IGNORE users SET email = lower(email)
UPDATE OR REPLACE settings SET key = 'a'
UPDATE OR ROLLBACK users INDEXED BY by_city SET age = 0 WHERE city = 'a'
UPDATE OR FAIL users NOT INDEXED SET age = 0
UPDATE products SET stock = stock - i.quantity FROM items i WHERE i.product_id = products.product_id
UPDATE users SET age = t.n FROM (SELECT user_id, count(*) n FROM orders GROUP BY 1) AS t JOIN log ON 1 WHERE t.user_id = id
UPDATE users SET age = 2 WHERE id = 1 RETURNING *
UPDATE users SET profile = json_set(profile, '$.a', 1) RETURNING id, profile ->> 'a'
WITH old AS (SELECT id FROM users WHERE age > 99) UPDATE users SET boss = NULL WHERE boss IN old
DELETE FROM log
delete from main.log;
DELETE FROM users WHERE id = ?
DELETE FROM users AS u WHERE u.age < 0 OR u.name IS NULL
DELETE FROM users INDEXED BY by_city WHERE city = 'a'
DELETE FROM log NOT INDEXED WHERE at < datetime('now', '-30 days')
DELETE FROM users WHERE rowid NOT IN (SELECT min(rowid) FROM users GROUP BY email)
DELETE FROM orders WHERE NOT EXISTS (SELECT 1 FROM items WHERE order_id = orders.id) RETURNING id, total * 2 AS twice
WITH RECURSIVE team(id) AS (SELECT 1 UNION SELECT users.id FROM users, team WHERE boss = team.id) DELETE FROM users WHERE id IN team

-- Reports
SELECT u.name, count(o.id) AS orders, coalesce(sum(o.total), 0) spent FROM users u LEFT JOIN orders o ON o.user_id = u.id GROUP BY u.id ORDER BY spent DESC LIMIT 10
SELECT kind, title FROM products p WHERE stock = (SELECT max(stock) FROM products WHERE kind = p.kind)
SELECT strftime('%Y', placed) year, sum(CASE WHEN status = 'paid' THEN total ELSE 0 END) FROM orders GROUP BY year HAVING year >= '2020'
SELECT CAST(sum(age > 30) AS REAL) * 100 / count(*) FROM users WHERE city NOT IN ('a') AND NOT (age IS NULL OR age = 0)
WITH monthly AS (SELECT date(placed, 'start of month') month, sum(total) s FROM orders GROUP BY 1) SELECT month, s - lag(s) OVER (ORDER BY month) change FROM monthly
SELECT a.product_id, b.product_id, count(*) FROM items a JOIN items b ON a.order_id = b.order_id AND a.product_id < b.product_id GROUP BY 1, 2 ORDER BY 3 DESC
SELECT avg(age) FROM (SELECT age FROM users ORDER BY age LIMIT 2 - (SELECT count(*) FROM users) % 2 OFFSET (SELECT (count(*) - 1) / 2 FROM users))
SELECT name FROM users u WHERE NOT EXISTS (SELECT product_id FROM products EXCEPT SELECT product_id FROM items JOIN orders o ON o.id = order_id WHERE user_id = u.id)
SELECT json_group_array(json_object('name', name, 'age', age)) FROM users WHERE trim(name) <> '' AND instr(email, '@') > 1
SELECT title, stock FROM products WHERE stock BETWEEN 1 AND 5 AND (kind LIKE '%tool%' OR kind IS NULL) ORDER BY stock, title COLLATE NOCASE
