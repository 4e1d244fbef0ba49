fn cents(amount) { floor(amount * 100.0 + 0.5) / 100.0 }

// Called as a method, so that the line is not copied.
fn discount(tier) {
  let rate = 0.0;
  if this.quantity >= 20 {
    rate = 0.1;
  } else if this.quantity >= 10 {
    rate = 0.05;
  }
  if this.category == "clearance" { rate += 0.25; }
  if this.category == "books" && tier == "gold" { rate += 0.05; }
  if this.sku == "TEA-1" && this.quantity >= 3 { rate += 0.02; }
  if rate > 0.3 { 0.3 } else { rate }
}

fn tax_rate(category, country) {
  if country == "US" { return if category == "food" { 0.0 } else { 0.07 }; }
  if category == "food" || category == "books" { return 0.07; }
  if country == "DE" { 0.19 } else { 0.2 }
}

fn quote(order) {
  let customer = order.customer;
  let subtotal = 0.0; let discount = 0.0; let tax = 0.0; let weight = 0.0;
  for line in order.lines.take() {
    let amount = line.price * line.quantity;
    let off = amount * line.discount(customer.tier);
    subtotal += amount;
    discount += off;
    tax += (amount - off) * tax_rate(line.category, customer.country);
    weight += line.weight * line.quantity;
  }
  let note = "list price";
  if customer.tier == "gold" { discount += subtotal * 0.03; note = "gold"; }
  if customer.years >= 5 { discount += 2.0; }
  if order.coupon == "SPRING" && subtotal >= 100.0 { discount += 10.0; note = "coupon"; }
  if discount > subtotal * 0.35 { discount = subtotal * 0.35; note = "capped"; }
  let shipping = 4.5;
  if weight > 20.0 {
    shipping += (weight - 20.0) * 0.4 + 6.0;
  } else if weight > 5.0 {
    shipping += 3.0;
  }
  if customer.country != "DE" { shipping *= 1.5; }
  if subtotal - discount >= 400.0 { shipping = 0.0; }
  if order.express { shipping += 12.0; }
  let total = cents(subtotal - discount + tax + shipping);
  let points = floor(total / 10.0) * if customer.tier == "gold" { 2.0 } else { 1.0 };
  #{id: order.id, discount: cents(discount), tax: cents(tax), shipping: cents(shipping), total: total, points: points,
    note: note}
}
