// Times OctoMap on the clouds that benches/clouds/main.rs has written, and prints the seconds.
//
// Each cloud is floats: the sensor's x, y, z and yaw, the number of points, and their x, y and z.

#include <octomap/octomap.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <vector>

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  std::ifstream file(argv[1], std::ios::binary);
  octomap::OcTree tree(std::atof(argv[2]));
  const double max_range = std::atof(argv[3]);
  std::chrono::duration<double> seconds{0};
  float head[5];
  while (file.read(reinterpret_cast<char*>(head), sizeof head)) {
    std::vector<float> values(3 * static_cast<size_t>(head[4]));
    file.read(reinterpret_cast<char*>(values.data()), values.size() * sizeof(float));
    octomap::Pointcloud cloud;
    for (size_t i = 0; i < values.size(); i += 3) {
      cloud.push_back(values[i], values[i + 1], values[i + 2]);
    }
    const octomap::pose6d pose(head[0], head[1], head[2], 0, 0, head[3]);
    const auto start = std::chrono::steady_clock::now();
    // Its fastest way: one ray for each voxel that is hit, and no update of the inner nodes.
    const bool lazy = true, discretize = true;
    tree.insertPointCloud(cloud, octomap::point3d(), pose, max_range, lazy, discretize);
    seconds += std::chrono::steady_clock::now() - start;
  }
  std::printf("%f\n", seconds.count());
  std::fflush(stdout);
  // Freeing the tree takes seconds.
  std::_Exit(tree.size() > 0 ? 0 : 1);
}
