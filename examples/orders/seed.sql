insert into products (name, price, in_stock) values ('Tea', 4.50, 10), ('Mug', 12.00, 3);

insert into orders (customer, email, product_id, quantity, total, status, created_at) values
  ('ada', 'ada@example.com', 1, 1, 4.50, 'paid', now() - interval '3 days'),
  ('bob', 'bob@example.com', 2, 1, 12.00, 'unpaid', now() - interval '2 days');
