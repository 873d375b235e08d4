# What the packaging scripts share. They run from the top of the checkout, after out/kdbus is built.

version=$(out/kdbus --version)

# Every date in a package is that of the last commit, so that building it again gives the same bytes.
: "${SOURCE_DATE_EPOCH:=$(git log -1 --format=%ct 2>/dev/null || stat -c %Y Directory.Build.props)}"
export SOURCE_DATE_EPOCH
