-- Spreads heat over a 200 by 200 plate for n steps, by averaging four shifted slices.
local side, plate, following = 200, {}, {}
for i = 1, side do
  plate[i], following[i] = {}, {}
  for j = 1, side do
    plate[i][j] = (i * 7 + j * 3) % 11 / 10
    following[i][j] = plate[i][j]
  end
end
for _ = 1, tonumber(arg[1]) do
  for i = 2, side - 1 do
    for j = 2, side - 1 do
      following[i][j] = (plate[i - 1][j] + plate[i + 1][j] + plate[i][j - 1] + plate[i][j + 1]) / 4
    end
  end
  plate, following = following, plate
end
local total = 0
for i = 1, side do
  for j = 1, side do total = total + plate[i][j] end
end
print(string.format("[%.17g, %.17g]", total, plate[2][2]))
