using Mono.Cecil;

namespace Kdbus.Architecture.Tests;

/// <summary>Finds the types that a type mentions, in its declarations and in its code.</summary>
internal static class TypeUses
{
    public static IEnumerable<TypeReference> Of(TypeDefinition type) =>
        new[] { type.BaseType }.Concat(type.Interfaces.Select(implemented => implemented.InterfaceType))
            .Concat(type.Fields.Select(field => field.FieldType))
            .Concat(type.Methods.SelectMany(method => InSignature(method).Concat(InBody(method))))
            .SelectMany(Expand);

    /// <summary>A type without its array, pointer or generic wrapping, and each of its type arguments.</summary>
    public static IEnumerable<TypeReference> Expand(TypeReference type) => type switch
    {
        null or GenericParameter or FunctionPointerType => [],
        GenericInstanceType generic => [generic.ElementType, .. generic.GenericArguments.SelectMany(Expand)],
        TypeSpecification wrapped => Expand(wrapped.ElementType),
        _ => [type],
    };

    private static IEnumerable<TypeReference> InSignature(MethodReference method) =>
    [
        method.ReturnType,
        .. method.Parameters.Select(parameter => parameter.ParameterType),
        .. (method as GenericInstanceMethod)?.GenericArguments ?? [],
    ];

    private static IEnumerable<TypeReference> InBody(MethodDefinition method) => !method.HasBody
        ? []
        : method.Body.Variables.Select(variable => variable.VariableType).Concat(
            method.Body.Instructions.SelectMany(instruction => instruction.Operand switch
            {
                TypeReference type => [type],
                MethodReference called => InSignature(called).Append(called.DeclaringType),
                FieldReference field => [field.DeclaringType, field.FieldType],
                _ => [],
            }));
}
