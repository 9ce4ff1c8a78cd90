-- The tables that statements.sql is prepared against.
CREATE TABLE users (id INTEGER PRIMARY KEY, name TEXT, email TEXT UNIQUE, age INT, city TEXT, boss INT, profile TEXT);
CREATE TABLE orders (id INTEGER PRIMARY KEY, user_id INT, total REAL, status TEXT, placed TEXT);
CREATE TABLE items (order_id INT, product_id INT, quantity INT, price REAL, PRIMARY KEY (order_id, product_id));
CREATE TABLE products (product_id INTEGER PRIMARY KEY, title TEXT, kind TEXT, stock INT, image BLOB);
CREATE TABLE settings (key TEXT PRIMARY KEY, value, first, last, "end", range, rows, action, "order", "full name", größe, match, offset, "left");
CREATE TABLE log (at TEXT DEFAULT CURRENT_TIMESTAMP, message TEXT);
CREATE INDEX by_city ON users (city);
CREATE UNIQUE INDEX one_open_order ON orders (user_id) WHERE status = 'open';
