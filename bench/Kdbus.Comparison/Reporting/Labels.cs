using System.Globalization;
using Kdbus.Comparison.Contenders;

namespace Kdbus.Comparison.Reporting;

/// <summary>The words and numbers that the tables and the chart share.</summary>
internal static class Labels
{
    public static string Row(Contender contender) => contender.Spins ? $"{contender.Name} (spins)" : contender.Name;

    public static string Size(int bytes) => bytes switch
    {
        >= 1 << 20 => $"{bytes >> 20} MiB",
        >= 1 << 10 => $"{bytes >> 10} KiB",
        _ => $"{bytes} B",
    };

    public static string Number(double value) => value.ToString(
        value switch
        {
            0 => "N0",
            < 0.9995 => "N3",
            < 9.995 => "N2",
            < 99.95 => "N1",
            _ => "N0",
        },
        CultureInfo.InvariantCulture);
}
