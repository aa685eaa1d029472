// Times MRPT's occupancy grid on the scans that the speed benchmark hands it.
//
// Usage: mrpt SCANS. The file holds doubles; each scan is x, y, yaw of the middle beam, the
// aperture, the number of beams, then the ranges. Prints the seconds that inserting them took into
// a new grid that has to grow, then into that grid again once cleared, then the occupied cells.

#include <mrpt/maps/COccupancyGridMap2D.h>
#include <mrpt/obs/CObservation2DRangeScan.h>
#include <mrpt/poses/CPose3D.h>

#include <chrono>
#include <cmath>
#include <cstdio>
#include <fstream>
#include <vector>

using mrpt::maps::COccupancyGridMap2D;
static_assert(sizeof(COccupancyGridMap2D::cellType) == 1, "the comparison is with 8-bit cells");

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  std::ifstream file(argv[1], std::ios::binary);
  const auto next = [&file] {
    double value = 0;
    file.read(reinterpret_cast<char*>(&value), sizeof value);
    return value;
  };
  std::vector<std::pair<mrpt::obs::CObservation2DRangeScan, mrpt::poses::CPose3D>> scans;
  while (file.peek() != EOF) {
    const double x = next(), y = next(), yaw = next();
    mrpt::obs::CObservation2DRangeScan scan;
    scan.aperture = next();
    scan.resizeScan(next());
    for (size_t i = 0; i < scan.getScanSize(); i++) {
      const double range = next();
      const bool valid = std::isfinite(range) && range > 0;
      scan.setScanRange(i, valid ? range : 0);
      scan.setScanRangeValidity(i, valid);
    }
    scans.emplace_back(scan, mrpt::poses::CPose3D(x, y, 0, yaw, 0, 0));
  }

  COccupancyGridMap2D grid(-1, 1, -1, 1, 0.05f);
  grid.insertionOptions.maxDistanceInsertion = 30;
  grid.insertionOptions.wideningBeamsWithDistance = false;
  grid.insertionOptions.considerInvalidRangesAsFreeSpace = false;
  const auto insert_all = [&] {
    const auto start = std::chrono::steady_clock::now();
    for (const auto& [scan, pose] : scans) grid.insertObservation(scan, pose);
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  };
  const double cold = insert_all();
  grid.fill(0.5f);
  const double warm = insert_all();

  long occupied = 0;
  for (unsigned y = 0; y < grid.getSizeY(); y++)
    for (unsigned x = 0; x < grid.getSizeX(); x++) occupied += grid.getCell(x, y) < 0.35f;
  std::printf("%.9f %.9f %ld\n", cold, warm, occupied);
}
