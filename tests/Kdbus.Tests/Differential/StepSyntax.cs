using System.Reflection;

namespace Kdbus.Tests.Differential;

/// <summary>Prints and simplifies steps by the parameters of their records, so a new step needs no code for either.</summary>
internal static class StepSyntax
{
    /// <summary>C# that makes the value.</summary>
    public static string Print(object value) => value switch
    {
        Step => $"new {value.GetType().Name}({PrintArguments(value)})",
        _ when IsRecord(value) => $"new({PrintArguments(value)})",
        Enum => string.Join(" | ", $"{value}".Split(", ").Select(name => $"{value.GetType().Name}.{name}")),
        bool flag => flag ? "true" : "false",
        _ => $"{value}",
    };

    /// <summary>Copies of a record, each with one argument at its default, or with a smaller count.</summary>
    public static IEnumerable<object> Simplify(object record)
    {
        ParameterInfo[] parameters = ParametersOf(record);
        object[] arguments = [.. parameters.Select(parameter => ValueOf(record, parameter))];
        for (int i = 0; i < parameters.Length; i++)
        {
            foreach (object simpler in SimplerValues(parameters[i], arguments[i]))
                yield return Activator.CreateInstance(record.GetType(), [.. arguments[..i], simpler, .. arguments[(i + 1)..]]);
        }
    }

    private static IEnumerable<object> SimplerValues(ParameterInfo parameter, object value) => value switch
    {
        _ when IsRecord(value) => Simplify(value),
        int count and > 1 when parameter.Name == nameof(Run.Count) => [count / 2, count - 1],
        _ when parameter.HasDefaultValue && !Equals(value, parameter.DefaultValue) => [parameter.DefaultValue],
        _ => [],
    };

    private static string PrintArguments(object record) => string.Join(
        ", ",
        from parameter in ParametersOf(record)
        let value = ValueOf(record, parameter)
        where !parameter.HasDefaultValue || !Equals(value, parameter.DefaultValue)
        select parameter.HasDefaultValue ? $"{parameter.Name}: {Print(value)}" : Print(value));

    private static bool IsRecord(object value) => value is Address or Content or Run;

    private static ParameterInfo[] ParametersOf(object record) => record.GetType().GetConstructors().Single().GetParameters();

    private static object ValueOf(object record, ParameterInfo parameter) =>
        record.GetType().GetProperty(parameter.Name).GetValue(record);
}
