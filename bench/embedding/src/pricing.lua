local floor = math.floor

local function cents(amount) return floor(amount * 100 + 0.5) / 100 end

local function line_discount(line, tier)
  local rate = 0
  if line.quantity >= 20 then
    rate = 0.1
  elseif line.quantity >= 10 then
    rate = 0.05
  end
  if line.category == "clearance" then rate = rate + 0.25 end
  if line.category == "books" and tier == "gold" then rate = rate + 0.05 end
  if line.sku == "TEA-1" and line.quantity >= 3 then rate = rate + 0.02 end
  return rate > 0.3 and 0.3 or rate
end

local function tax_rate(category, country)
  if country == "US" then return category == "food" and 0 or 0.07 end
  if category == "food" or category == "books" then return 0.07 end
  return country == "DE" and 0.19 or 0.2
end

function quote(order)
  local customer = order.customer
  local subtotal, discount, tax, weight = 0, 0, 0, 0
  for _, line in ipairs(order.lines) do
    local amount = line.price * line.quantity
    local off = amount * line_discount(line, customer.tier)
    subtotal = subtotal + amount
    discount = discount + off
    tax = tax + (amount - off) * tax_rate(line.category, customer.country)
    weight = weight + line.weight * line.quantity
  end
  local note = "list price"
  if customer.tier == "gold" then discount = discount + subtotal * 0.03; note = "gold" end
  if customer.years >= 5 then discount = discount + 2 end
  if order.coupon == "SPRING" and subtotal >= 100 then discount = discount + 10; note = "coupon" end
  if discount > subtotal * 0.35 then discount = subtotal * 0.35; note = "capped" end
  local shipping = 4.5
  if weight > 20 then
    shipping = shipping + ((weight - 20) * 0.4 + 6)
  elseif weight > 5 then
    shipping = shipping + 3
  end
  if customer.country ~= "DE" then shipping = shipping * 1.5 end
  if subtotal - discount >= 400 then shipping = 0 end
  if order.express then shipping = shipping + 12 end
  local total = cents(subtotal - discount + tax + shipping)
  local points = floor(total / 10) * (customer.tier == "gold" and 2 or 1)
  return {id = order.id, discount = cents(discount), tax = cents(tax), shipping = cents(shipping), total = total,
          points = points, note = note}
end
