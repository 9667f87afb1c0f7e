drop table notes;

create table products (
  id int generated always as identity primary key,
  name text not null,
  price numeric(10, 2) not null,
  in_stock int not null
);

create table orders (
  id bigint generated always as identity primary key,
  customer text not null default auth.uid(),
  email text not null default auth.jwt() ->> 'email',
  product_id int not null references products on delete cascade,
  quantity int not null check (quantity > 0),
  total numeric(10, 2) not null,
  status text not null default 'unpaid' check (status in ('unpaid', 'paid', 'cancelled')),
  created_at timestamptz not null default now()
);
create index on orders (customer);

-- Everyone reads the products.
grant select on products to visitor, member;
alter table products enable row level security;
create policy all_products on products using (true);

-- Members read their own orders, and write nothing.
grant select on orders to member;
alter table orders enable row level security;
create policy own_orders on orders for select to member using (customer = auth.uid());

-- Functions do the writing, as the role clerk.
call auth.create_role('clerk');
grant select, insert, update on products, orders to clerk;
create policy all_orders on orders to clerk using (true);
