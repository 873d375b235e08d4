using System.Text.Json;

namespace Kdbus.Cli.Inspection;

internal static class JsonValues
{
    public static void WriteNumberOrNull(this Utf8JsonWriter json, string key, ulong? value)
    {
        if (value is ulong number)
            json.WriteNumber(key, number);
        else
            json.WriteNull(key);
    }
}
